"""Reads clock comparisons: our clock records, deck sheets, and the FDSN's clock-correction files.

Each gives one or more `Drift`s: unbroken runs of an instrument's clock. Where sources overlap in time, a deck sheet
gives way to the others, and any other overlap is refused.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast, get_args

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._names import named_in
from obsdeck.basics._time import SECOND, parse_time, to_ns
from obsdeck.basics._types import Array
from obsdeck.cruise._deployments import Deployment, deployments_on, find_deck_sheet
from obsdeck.journals._clock_records import ClockRecord, Comparison, Reset, read_clock_records
from obsdeck.tables._cells import parse_number
from obsdeck.tables._text import read_text
from shipboard.experiment._drift import Drift, DriftModel, correct, drifts_from_records
from shipboard.experiment._tables import Sites

ANY_STATION = "*"  # holds the clock of an FDSN file that is no one station's
_POLYNOMIAL_MISFIT_S = 0.001  # a polynomial that misses its comparisons by more is refused
_SHEET_SIGMA_S = 0.001  # given to a skew on a deck sheet
_SAMPLED_LINES = 200  # an FDSN file is told from this many
_FDSN_LINE = re.compile(r"\s*(type: *(piecewise|cubic|polynomial)|(\d{4}-\d\d-\d\dT[\d:.]+Z?[\s,]*){2}(#|$))")


@dataclass(frozen=True)
class Clocks:
    """The runs of each station's clock."""

    by_station: dict[str, list[Drift]]
    warnings: list[str]

    def of(self, station: str) -> list[Drift]:
        """The runs of this station's clock, or else those that hold for every station."""
        return self.by_station.get(station, self.by_station.get(ANY_STATION, []))

    def to_utc(self, station: str, instrument_ns: Array) -> tuple[Array, Array]:
        """These readings of a station's clock as UTC, and whether each could be corrected."""
        correction = correct(self.of(station), instrument_ns)
        return correction.utc_ns, correction.known

    def for_recordings(self, codes: Iterable[str], stations: Sites) -> "Clocks":
        """The clocks, also under the station codes in recordings, which may name instruments where these name sites."""
        by_code = dict(self.by_station)
        for code in set(codes) - by_code.keys():
            for row in stations.recorded_as(code):
                for drift in self._of_deployment(stations, row):
                    drifts = by_code.setdefault(code, [])
                    if not any(drift is added for added in drifts):
                        drifts.append(drift)
        return Clocks(by_code, self.warnings)

    def _of_deployment(self, stations: Sites, row: int) -> list[Drift]:
        for name in (stations.instrument[row], stations.names[row], stations.site[row]):
            if name in self.by_station:
                return self.by_station[name]
        return []


def _drift_model(name: str, path: Path | None, line: int | None = None) -> DriftModel:
    model = name.replace("-", "_")
    if model not in get_args(DriftModel):
        raise InputError(f"{name!r} is not a drift model; use piecewise_linear, cubic_spline or polynomial", path, line)
    return cast(DriftModel, model)


def _check_polynomial(drift: Drift, path: Path) -> None:
    """Refuses a polynomial that does not pass through its comparisons, as when its sign is the wrong way round."""
    if not drift.coefficients:
        raise InputError("gives no coefficients after `type: polynomial`", path)
    skews_s = (drift.instrument_ns - drift.reference_ns) / SECOND
    misfit_s = np.abs(drift.ahead_s(drift.instrument_ns) - skews_s).max()
    if misfit_s > _POLYNOMIAL_MISFIT_S:
        cause = f"its polynomial misses its comparisons by {misfit_s:.4f} s; it must give instrument minus reference"
        raise InputError(cause, path)


def _read_fdsn(path: Path, text: str, leaps_ns: Sequence[int], model: DriftModel | None) -> Drift:
    """Reads a `type:` line with a drift model and any coefficients, and lines of instrument and reference time."""
    stated_model: DriftModel = "piecewise_linear"
    coefficients: tuple[float, ...] = ()
    rows: list[tuple[int, int]] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split("#")[0].replace(",", " ").replace("type:", "type: ").split()
        try:
            if len(words) > 1 and words[0] == "type:":
                stated_model = _drift_model(words[1], path, number)
                coefficients = tuple(map(parse_number, words[2:]))
            elif len(words) == 2:
                row = parse_time(words[0]), parse_time(words[1])
                if rows and not (row[0] > rows[-1][0] and row[1] > rows[-1][1]):
                    raise ValueError("these times are not later than those of the row before")
                rows.append(row)
            elif words:
                raise ValueError("expected an instrument time and a reference time, or `type:` and a drift model")
        except ValueError as error:
            raise InputError(str(error), path, number) from None
    if not rows:
        raise InputError("holds no clock comparison", path)
    instrument_ns, reference_ns = np.array(rows, np.int64).T
    later_leaps_ns = tuple(leap_ns for leap_ns in leaps_ns if leap_ns > reference_ns[0])
    drift = Drift(instrument_ns, reference_ns, model or stated_model, coefficients, later_leaps_ns)
    if drift.model == "polynomial":
        _check_polynomial(drift, path)
    return drift


def is_fdsn_file(text: str) -> bool:
    """Whether the first line that is not a comment names a drift model, or is two times."""
    for line in text.split("\n")[:_SAMPLED_LINES]:
        if line.split("#")[0].strip():
            return bool(_FDSN_LINE.match(line))
    return False


def _sheet_comparison(name: str, time_ns: int | None, ahead_s: float) -> list[ClockRecord]:
    """A skew on a deck sheet as a comparison, or nothing if its time or its size is not known."""
    if time_ns is None or not math.isfinite(ahead_s):
        return []
    return [Comparison(name, time_ns, time_ns + to_ns(ahead_s), _SHEET_SIGMA_S, "deck sheet")]


def comparisons_on(deployments: Sequence[Deployment]) -> dict[str, list[ClockRecord]]:
    """A deck sheet's syncs and skews, by instrument or else by site. Skews of unknown sign or unit are left out.

    A deployment with no sync, or with that of the one before, goes on with the same run of the clock.
    """
    records: dict[str, list[ClockRecord]] = defaultdict(list)
    last_sync_ns: dict[str, int] = {}
    for deployment in sorted(deployments, key=lambda deployment: deployment.start_ns):
        name = deployment.instrument or deployment.site
        sync_ns = deployment.sync_ns
        if sync_ns is not None and sync_ns != last_sync_ns.get(name):
            last_sync_ns[name] = sync_ns
            records[name].append(Reset(name, sync_ns, "sync"))
            # A skew of 0 needs no sign or unit.
            ahead_at_sync_s = deployment.sync_skew * deployment.skew_factor if deployment.sync_skew else 0.0
            records[name] += _sheet_comparison(name, sync_ns, ahead_at_sync_s)
        records[name] += _sheet_comparison(name, deployment.skew_ns, deployment.skew * deployment.skew_factor)
    return records


def _sheet_clocks(path: Path, leaps_ns: Sequence[int], warnings: list[str]) -> dict[str, list[Drift]] | None:
    """The clocks on a deck sheet, or None if the file is not one."""
    sheet = find_deck_sheet(path)
    if sheet is None:
        return None
    if not sheet.subjects & {"skew_s", "clock_reading"}:
        return {}
    deployments = deployments_on([sheet])
    if any(math.isfinite(deployment.skew) and math.isnan(deployment.skew_factor) for deployment in deployments):
        warnings.append(
            f'The skews in {path} were not used: the heading "{sheet.heading("skew_s")}" must give their sign and '
            'unit, as "Skew, instrument minus GPS (ms)" does.'
        )
    by_name = comparisons_on(deployments)
    return {name: drifts_from_records(records, leaps_ns, "piecewise_linear") for name, records in by_name.items()}


def _recorded_clocks(
    path: Path, leaps_ns: Sequence[int], model: DriftModel | None, warnings: list[str]
) -> dict[str, list[Drift]]:
    """The clocks in a file of our clock records."""
    if model == "polynomial":
        raise InputError("holds no coefficients; a polynomial needs an FDSN clock-correction file", path)
    records, damage_warnings = read_clock_records(path)
    warnings += damage_warnings
    by_station = {}
    for station in sorted({record.station for record in records}):
        station_records = [record for record in records if record.station == station]
        by_station[station] = drifts_from_records(station_records, leaps_ns, model or "piecewise_linear")
    return by_station


def _overlaps(drift: Drift, others: Iterable[Drift]) -> bool:
    """Whether a run of a clock shares any time with one of the others."""
    first_ns = drift.instrument_ns[0]
    last_ns = drift.instrument_ns[-1]
    return any(first_ns <= other.instrument_ns[-1] and other.instrument_ns[0] <= last_ns for other in others)


def _add_history(clocks: Clocks, name: str, drifts: list[Drift], path: Path) -> None:
    """Adds one file's runs of a station's clock, and refuses them if another file covers the same times."""
    earlier = clocks.by_station.get(name, [])
    if name in clocks.by_station and (name == ANY_STATION or any(_overlaps(drift, earlier) for drift in drifts)):
        whose = "every station, since an FDSN file names none" if name == ANY_STATION else name
        raise InputError(f"is a second clock history for {whose}; put each instrument's name in its file's", path)
    clocks.by_station[name] = earlier + drifts


def _fill_from_sheets(clocks: Clocks, sheets: list[dict[str, list[Drift]]]) -> None:
    """Adds the deck sheets' runs for the times at which no other file has measured a drift."""
    measured = Clocks({}, [])
    for name, drifts in clocks.by_station.items():
        measured.by_station[name] = [drift for drift in drifts if len(drift.instrument_ns) > 1]
    for sheet in sheets:
        for name, drifts in sheet.items():
            for drift in drifts:
                if not _overlaps(drift, measured.of(name)):
                    clocks.by_station.setdefault(name, []).append(drift)


def read_clocks(
    paths: Sequence[Path], leaps_ns: Sequence[int], model: str | None = None, names: Iterable[str] = ()
) -> Clocks:
    """Reads any mixture of clock records, FDSN files and deck sheets.

    `model` overrides the drift model in an FDSN file. For clock records it is piecewise linear unless given.

    An FDSN file names no station. It is that of whichever of `names` is in its file's name or its folder's, and
    otherwise that of all. A deck sheet serves for the times that no other file covers.
    """
    chosen_model = _drift_model(model, None) if model else None
    clocks = Clocks({}, [])
    sheets = []
    for path in paths:
        text = read_text(path)
        if text.lstrip().startswith("{"):
            for name, drifts in _recorded_clocks(path, leaps_ns, chosen_model, clocks.warnings).items():
                _add_history(clocks, name, drifts, path)
            continue
        sheet = None if is_fdsn_file(text) else _sheet_clocks(path, leaps_ns, clocks.warnings)
        if sheet is not None:
            sheets.append(sheet)
        else:
            name = named_in(path, names) or ANY_STATION
            _add_history(clocks, name, [_read_fdsn(path, text, leaps_ns, chosen_model)], path)
    _fill_from_sheets(clocks, sheets)
    return clocks
