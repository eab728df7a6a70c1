"""Clock comparisons: our own clock records, deck sheets, and the FDSN's clock-correction files."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast, get_args

import numpy as np

from obsdeck._cells import parse_number
from obsdeck._clock_records import ClockRecord, Comparison, Reset, read_clock_records
from obsdeck._deployments import Deployment, deployments_on, find_deck_sheet
from obsdeck._errors import InputError
from obsdeck._names import named_in
from obsdeck._text import read_text
from obsdeck._time import SECOND, parse_time, to_ns
from obsdeck._types import Array
from shipboard._experiment import Sites
from shipboard.gathers._drift import Drift, DriftModel, correct, drifts_from_records

ANY_STATION = "*"
_POLYNOMIAL_MISFIT_S = 0.001
_SHEET_SIGMA_S = 0.001


@dataclass(frozen=True)
class Clocks:
    by_station: dict[str, list[Drift]]
    warnings: list[str]

    def of(self, station: str) -> list[Drift]:
        return self.by_station.get(station, self.by_station.get(ANY_STATION, []))

    def to_utc(self, station: str, instrument_ns: Array) -> tuple[Array, Array]:
        correction = correct(self.of(station), instrument_ns)
        return correction.utc_ns, correction.known

    def for_recordings(self, codes: Iterable[str], stations: Sites) -> "Clocks":
        """By the station codes in recordings, which may be instruments' names where these are sites'."""
        found = dict(self.by_station)
        for code in set(codes) - found.keys():
            for row in stations.recorded_as(code):
                names = stations.instrument[row], stations.names[row], stations.site[row]
                drifts = next((self.by_station[name] for name in names if name in self.by_station), [])
                new = [drift for drift in drifts if not any(drift is held for held in found.get(code, ()))]
                if new:
                    found[code] = found.get(code, []) + new
        return Clocks(found, self.warnings)


def _model(name: str, path: Path | None, line: int | None = None) -> DriftModel:
    if name.replace("-", "_") not in get_args(DriftModel):
        raise InputError(f"{name!r} is not a drift model; use piecewise_linear, cubic_spline or polynomial", path, line)
    return cast(DriftModel, name.replace("-", "_"))


def _read_fdsn(path: Path, text: str, leaps_ns: Sequence[int], model: DriftModel | None) -> Drift:
    stated: DriftModel = "piecewise_linear"
    coefficients: tuple[float, ...] = ()
    rows: list[tuple[int, int]] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split("#")[0].replace(",", " ").replace("type:", "type: ").split()
        try:
            if words[:1] == ["type:"] and len(words) > 1:
                stated, coefficients = _model(words[1], path, number), tuple(map(parse_number, words[2:]))
            elif len(words) == 2:
                rows.append((parse_time(words[0]), parse_time(words[1])))
                if len(rows) > 1 and not (rows[-1][0] > rows[-2][0] and rows[-1][1] > rows[-2][1]):
                    raise ValueError("these times are not later than those of the row before")
            elif words:
                raise ValueError("expected an instrument time and a reference time, or `type:` and a drift model")
        except ValueError as error:
            raise InputError(str(error), path, number) from None
    if not rows:
        raise InputError("holds no clock comparison", path)
    instrument_ns, reference_ns = np.array(rows, np.int64).T
    leaps = tuple(leap for leap in leaps_ns if leap > reference_ns[0])
    drift = Drift(instrument_ns, reference_ns, model or stated, coefficients, leaps)
    if drift.model == "polynomial":
        if not coefficients:
            raise InputError("gives no coefficients after `type: polynomial`", path)
        misfit_s = np.abs(drift.ahead_s(instrument_ns) - (instrument_ns - reference_ns) / SECOND).max()
        if misfit_s > _POLYNOMIAL_MISFIT_S:
            cause = (
                f"its polynomial misses its comparisons by {misfit_s:.4f} s; it must give instrument minus reference"
            )
            raise InputError(cause, path)
    return drift


def is_fdsn_file(text: str) -> bool:
    """Whether its first line that is no comment names a drift model, or is two times."""
    first = next((line for line in text.split("\n")[:200] if line.split("#")[0].strip()), "")
    return bool(re.match(r"\s*(type: *(piecewise|cubic|polynomial)|(\d{4}-\d\d-\d\dT[\d:.]+Z?[\s,]*){2}(#|$))", first))


def comparisons_on(deployments: Sequence[Deployment]) -> dict[str, list[ClockRecord]]:
    """A deck sheet's syncs and skews, by instrument or else by site. Skews of unknown sign or unit are left out.

    A deployment with no sync of its own, or with that of the one before, goes on with the same run of the clock.
    """
    records: dict[str, list[ClockRecord]] = defaultdict(list)
    synced_ns: dict[str, int] = {}
    for deployment in sorted(deployments, key=lambda deployment: deployment.start_ns):
        name = deployment.instrument or deployment.site
        measured = [(deployment.skew_ns, deployment.skew * deployment.skew_factor)]
        if deployment.sync_ns not in (None, synced_ns.get(name)):
            assert deployment.sync_ns is not None
            synced_ns[name] = deployment.sync_ns
            records[name].append(Reset(name, deployment.sync_ns, "sync"))
            measured.insert(
                0, (deployment.sync_ns, deployment.sync_skew and deployment.sync_skew * deployment.skew_factor)
            )
        records[name] += [
            Comparison(name, time_ns, time_ns + to_ns(ahead_s), _SHEET_SIGMA_S, "deck sheet")
            for time_ns, ahead_s in measured
            if time_ns is not None and math.isfinite(ahead_s)
        ]
    return records


def _sheet_clocks(path: Path, leaps_ns: Sequence[int], warnings: list[str]) -> dict[str, list[Drift]] | None:
    """None if the file is no deck sheet."""
    sheet = find_deck_sheet(path)
    if sheet is None:
        return None
    deployments = deployments_on([sheet]) if sheet.subjects & {"skew_s", "clock_reading"} else []
    if any(math.isfinite(one.skew) and math.isnan(one.skew_factor) for one in deployments):
        warnings.append(
            f'The skews in {path} were not used: the heading "{sheet.heading("skew_s")}" must give their sign and '
            'unit, as "Skew, instrument minus GPS (ms)" does.'
        )
    by_name = comparisons_on(deployments)
    return {name: drifts_from_records(records, leaps_ns, "piecewise_linear") for name, records in by_name.items()}


def _recorded_clocks(
    path: Path, leaps_ns: Sequence[int], model: DriftModel | None, warnings: list[str]
) -> dict[str, list[Drift]]:
    if model == "polynomial":
        raise InputError("holds no coefficients; a polynomial needs an FDSN clock-correction file", path)
    records, damage = read_clock_records(path)
    warnings += damage
    return {
        name: drifts_from_records([r for r in records if r.station == name], leaps_ns, model or "piecewise_linear")
        for name in sorted({record.station for record in records})
    }


def _overlap(one: Sequence[Drift], other: Sequence[Drift]) -> bool:
    return any(
        a.instrument_ns[0] <= b.instrument_ns[-1] and b.instrument_ns[0] <= a.instrument_ns[-1]
        for a in one
        for b in other
    )


def read_clocks(
    paths: Sequence[Path], leaps_ns: Sequence[int], model: str | None = None, names: Iterable[str] = ()
) -> Clocks:
    """`model` overrides the one in an FDSN file. For clock records it is piecewise linear unless given.

    An FDSN file names no station. It is that of whichever of `names` is in its own name or its folder's, and otherwise
    that of all. A deck sheet serves for the times that no other file covers.
    """
    chosen = _model(model, None) if model else None
    clocks = Clocks({}, [])
    on_sheets: list[tuple[str, Drift]] = []
    for path in paths:
        text = read_text(path)
        if text.lstrip().startswith("{"):
            found = _recorded_clocks(path, leaps_ns, chosen, clocks.warnings)
        elif not is_fdsn_file(text) and (on_sheet := _sheet_clocks(path, leaps_ns, clocks.warnings)) is not None:
            on_sheets += [(name, drift) for name, drifts in on_sheet.items() for drift in drifts]
            continue
        else:
            found = {named_in(path, names) or ANY_STATION: [_read_fdsn(path, text, leaps_ns, chosen)]}
        for name, drifts in found.items():
            if name in clocks.by_station and (name == ANY_STATION or _overlap(drifts, clocks.by_station[name])):
                whose = "every station, since an FDSN file names none" if name == ANY_STATION else name
                raise InputError(
                    f"is a second clock history for {whose}; put each instrument's name in its file's", path
                )
            clocks.by_station[name] = clocks.by_station.get(name, []) + drifts
    measured = {
        name: [drift for drift in drifts if len(drift.instrument_ns) > 1] for name, drifts in clocks.by_station.items()
    }
    for name, drift in on_sheets:
        if not _overlap([drift], measured.get(name, measured.get(ANY_STATION, []))):
            clocks.by_station.setdefault(name, []).append(drift)
    return clocks
