"""An instrument's clock history, kept as a journal: comparisons with UTC, and the moments when the clock was reset."""

from dataclasses import dataclass
from pathlib import Path

from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND, format_time, parse_time
from obsdeck.journals._journal import Journal, read_journal


@dataclass(frozen=True)
class Comparison:
    """The instrument's clock read `instrument_ns` when UTC was `reference_ns`. Neither is adjusted for leap seconds."""

    station: str
    reference_ns: int
    instrument_ns: int
    sigma_s: float
    method: str

    @property
    def offset_s(self) -> float:
        """How far the instrument's clock is ahead of UTC."""
        return (self.instrument_ns - self.reference_ns) / SECOND


@dataclass(frozen=True)
class Reset:
    """The clock was set to about `instrument_ns`: comparisons before it say nothing about times after it."""

    station: str
    instrument_ns: int
    cause: str


ClockRecord = Comparison | Reset


def append_clock_record(path: Path, record: ClockRecord) -> None:
    journal = Journal(path)
    if isinstance(record, Reset):
        journal.append(record.instrument_ns, "reset", station=record.station, cause=record.cause)
    else:
        journal.append(
            record.reference_ns,
            "comparison",
            station=record.station,
            instrument_time=format_time(record.instrument_ns, 9),
            sigma_s=record.sigma_s,
            method=record.method,
        )


def read_clock_records(path: Path) -> tuple[list[ClockRecord], list[str]]:
    """Read a clock history. Returns the records in the order written, and a warning for each damaged line."""
    entries, warnings = read_journal(path)
    records: list[ClockRecord] = []
    for entry in entries:
        fields = entry.fields
        try:
            if entry.kind == "reset":
                records.append(Reset(str(fields["station"]), entry.time_ns, str(fields["cause"])))
            elif entry.kind == "comparison":
                instrument_ns = parse_time(fields["instrument_time"])
                sigma_s = float(fields["sigma_s"])
                station = str(fields["station"])
                records.append(Comparison(station, entry.time_ns, instrument_ns, sigma_s, fields["method"]))
        except KeyError as error:
            raise InputError(f"this {entry.kind} has no {error}", path, entry.line) from None
        except (ValueError, TypeError) as error:
            raise InputError(str(error), path, entry.line) from None
    return records, warnings
