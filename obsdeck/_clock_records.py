"""An instrument's clock history, kept as a journal: comparisons with UTC, and the moments when the clock was reset."""

from dataclasses import dataclass
from pathlib import Path

from obsdeck._errors import InputError
from obsdeck._journal import Journal, read_journal
from obsdeck._time import SECOND, format_time, parse_time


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
        """How far the instrument runs ahead."""
        return (self.instrument_ns - self.reference_ns) / SECOND


@dataclass(frozen=True)
class Reset:
    """The clock was set to about `instrument_ns`: comparisons before it say nothing about times after it."""

    station: str
    instrument_ns: int
    cause: str


ClockRecord = Comparison | Reset


def _entry(record: ClockRecord) -> tuple[int, str, dict[str, object]]:
    if isinstance(record, Reset):
        return record.instrument_ns, "reset", {"station": record.station, "cause": record.cause}
    fields = {
        "station": record.station,
        "instrument_time": format_time(record.instrument_ns, 9),
        "sigma_s": record.sigma_s,
        "method": record.method,
    }
    return record.reference_ns, "comparison", fields


def append_clock_record(path: Path, record: ClockRecord) -> None:
    time_ns, kind, fields = _entry(record)
    Journal(path).append(time_ns, kind, **fields)


def read_clock_records(path: Path) -> tuple[list[ClockRecord], list[str]]:
    """The records in the order written, and a warning for each damaged line."""
    entries, warnings = read_journal(path)
    records: list[ClockRecord] = []
    for entry in entries:
        fields = entry.fields
        try:
            if entry.kind == "reset":
                records.append(Reset(str(fields["station"]), entry.time_ns, str(fields["cause"])))
            elif entry.kind == "comparison":
                reading, sigma_s = parse_time(fields["instrument_time"]), float(fields["sigma_s"])
                records.append(Comparison(str(fields["station"]), entry.time_ns, reading, sigma_s, fields["method"]))
        except KeyError as error:
            raise InputError(f"this {entry.kind} has no {error}", path, entry.line) from None
        except (ValueError, TypeError) as error:
            raise InputError(str(error), path, entry.line) from None
    return records, warnings
