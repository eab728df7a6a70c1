"""The stage that picks the first breaks again with the survey's help. The method is in `layers/_guided_picking.py`."""

import inspect
import shutil
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._types import Array
from obsdeck.basics._words import counted, listed
from shipboard.experiment._processes import in_processes
from shipboard.experiment._tables import Arrivals, Geometry
from shipboard.formats.picks._edited_picks import Key, Row, as_written, key_of, read_rows, write_rows
from shipboard.formats.picks._pick_files import PICKER, station_rows
from shipboard.gathers._enhancement_inputs import Enhancement
from shipboard.jobs._gather_inputs import GatherReader, station_groups
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Summary, output
from shipboard.jobs._predicted_times import through_profile, water_wave_times_s
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers._guided_picking import Survey, SurveyPicks, guided_rounds
from shipboard.layers._profile import invert_profile
from shipboard.picking._station_picks import StationPicker, table_rows
from shipboard.picking._steering_inputs import GuideTimes, checked_steering


def _pairs_of(rows: list[Row], geometry: Geometry) -> Array:
    """The place of each row in `Geometry.pairs`, or -1."""
    shot = geometry.shots.find(np.array([row["shot"] for row in rows], object))
    station = station_rows(geometry, np.array([row["station"] for row in rows], object), shot)
    places = np.full((len(geometry.shots) + 1, len(geometry.stations) + 1), -1)  # the spare last ones are for -1
    places[geometry.pairs()] = np.arange(len(geometry.shots) * len(geometry.stations))
    return np.asarray(places[shot, station])


def _survey_picks(rows: list[Row], geometry: Geometry) -> SurveyPicks:
    pairs = _pairs_of(rows, geometry)

    def by_pair(values: list[Any], blank: float | bool) -> Array:
        column = np.full(len(geometry.shots) * len(geometry.stations), blank)
        column[pairs[pairs >= 0]] = np.array(values)[pairs >= 0]
        return column

    time_s, sigma_s, quality = (
        by_pair([row[name] for row in rows], np.nan) for name in ("time_s", "sigma_s", "quality")
    )
    return SurveyPicks(time_s, sigma_s, quality, fixed=by_pair([row["picker"] != PICKER for row in rows], False))


def _predicted_s(times: TravelTimes, picks: SurveyPicks) -> tuple[Array, Array]:
    """Every pair's P and W times, from a quick profile of the trusted picks. `times` has the geometry and ocean."""
    geometry = times.geometry
    shot, station = geometry.pairs()
    arrivals = Arrivals(shot, station, np.full(len(shot), "P", object), picks.time_s, picks.sigma_s)
    trusted = TravelTimes.of(geometry, arrivals.take(picks.trusted), times.ocean, {}, []).thinned()
    profile = invert_profile(trusted.entries, trusted.time_s, trusted.sigma_s, resamples=0, quick=True).profile
    (first_s, *_), water = through_profile(profile, geometry, times.ocean, [])
    terms_s = geometry.time_terms_s(shot, station)
    return first_s + terms_s, water_wave_times_s(geometry, water) + terms_s


def _station_picker(options: Mapping[str, Any]) -> StationPicker:
    """A picker of first breaks with the `options` of the first pass, but for its guide."""

    def keywords_of(function: Any) -> dict[str, Any]:
        return {name: options.get(name) for name in inspect.signature(function).parameters}

    reading = GatherReader.of(**keywords_of(GatherReader.of) | {"overrides": options.get("headers")})
    return StationPicker(
        reading, ["P"], checked_steering(**keywords_of(checked_steering)), Enhancement(**keywords_of(Enhancement))
    )


def _stations_of(groups: list[list[Path]], rows: Iterable[Row], first_pass: list[Summary], geometry: Geometry) -> Array:
    """The row in the geometry of each group's station. It is -1 for a shot gather, whose picks are of many stations."""
    files = Counter(file for file, _ in {(row["file"], row["station"]) for row in rows})
    stations = geometry.stations.find(np.array([entry["station"] for entry in first_pass], object))
    return np.where([files[paths[0].name] > 1 for paths in groups], -1, stations)


def _first_break_rows(picker: StationPicker, paths: list[Path]) -> list[Row]:
    panel, picked, _ = picker.pick(paths)
    return table_rows(paths[0], panel, picked.picks)


class _Repicking:
    """Picks stations again, and remembers the rows of the table that go with each time that it found."""

    def __init__(self, picker: StationPicker, geometry: Geometry, groups: list[list[Path]], stations: Array) -> None:
        self._picker = picker
        self._geometry = geometry
        self._groups = groups
        self._stations = stations  # the row in the geometry of each group's station
        self.rows: dict[tuple[int, float], Row] = {}  # by pair and time

    def _picker_for(self, station_row: int, time_s: Array, width_s: Array) -> StationPicker:
        shot, station = self._geometry.pairs()
        pairs = np.flatnonzero(station == station_row)
        names = self._geometry.stations.names[station[pairs]]
        guide = GuideTimes(self._geometry.shots.names[shot[pairs]], names, time_s[pairs], width_s[pairs])
        return replace(self._picker, guide=guide)

    def __call__(self, stations: Array, time_s: Array, width_s: Array) -> SurveyPicks:
        jobs = []
        for paths, station_row in zip(self._groups, self._stations, strict=True):
            if station_row in stations:
                jobs.append(partial(_first_break_rows, self._picker_for(station_row, time_s, width_s), paths))
        rows = [row for of_station in in_processes(jobs) for row in of_station]
        for pair, row in zip(_pairs_of(rows, self._geometry), rows, strict=True):
            self.rows[pair, row["time_s"]] = row
        return _survey_picks(rows, self._geometry)


def _updated(
    table: dict[Key, Row], old_rows: dict[int, Row], repicking: _Repicking, picks: SurveyPicks, changed: Array
) -> list[Row]:
    """The table with the first breaks of the `changed` pairs as `picks` has them. `old_rows` has its own, by pair."""
    rows = dict(table)
    for pair in np.flatnonzero(changed).tolist():
        if np.isnan(picks.time_s[pair]):
            del rows[key_of(old_rows[pair])]
            continue
        row = repicking.rows.get((pair, picks.time_s[pair])) or old_rows[pair]
        rows[key_of(row)] = row | {"quality": picks.quality[pair]}
    return list(rows.values())


def _described(
    picker: StationPicker,
    groups: list[list[Path]],
    first_pass: list[Summary],
    redrawn: Array,
    rows: list[Row],
    out: Path,
) -> list[Summary]:
    """What the first pass said of each gather, brought up to date. Those marked as `redrawn` are drawn into `out`."""
    entries = []
    drawings = []
    for paths, entry, redraw in zip(groups, first_pass, redrawn, strict=True):
        if not redraw:
            entries.append(entry | {"figure": None})
            continue
        of_gather = [row for row in rows if row["station"] == entry["station"] and np.isfinite(row["time_s"])]
        counts = entry["picks"] | {"P": sum(row["phase"] == "P" for row in of_gather)}
        entries.append(entry | {"picks": counts})
        if entry["figure"]:
            frequency_hz = entry["first_break_frequency_hz"]
            drawings.append(partial(picker.draw_again, out / entry["figure"], paths, of_gather, frequency_hz))
    list(in_processes(drawings))
    return entries


def _contradiction_warnings(geometry: Geometry, contradicted: Array) -> list[str]:
    if not contradicted.any():
        return []
    _, station = geometry.pairs()
    rows, counts = np.unique(station[contradicted], return_counts=True)
    stations = [f"{geometry.stations.names[rows[k]]} ({counts[k]})" for k in np.argsort(-counts, kind="stable")]
    return [
        f"Neighbouring stations, crossing lines or reciprocal pairs contradict {counted(int(counts.sum()), 'P pick')}, "
        f"at {listed(stations)}. Their quality was lowered, so that they count for little; look at them."
    ]


def pick_with_the_survey(
    *,
    gathers: list[Path],
    picks: Path,
    stations: Path,
    shots: Path,
    sound_speed: SpeedOption,
    bathymetry: Path | None,
    water_depth_m: float | None,
    options: Mapping[str, Any],
    first_pass: list[Summary],
    out: Path,
) -> Summary:
    """Writes picks.csv, which is the table `picks` with its first breaks checked and added to.

    `options` are those with which `pick` made that table, and `first_pass` is what it said of each gather. The summary
    has the same under "gathers", with a new "figure" only where the picks have changed. It also counts the "rounds",
    and the trusted first breaks that were "added" and "contradicted".
    """
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    times = TravelTimes.read(stations, shots, picks, None, ocean)
    geometry = times.geometry
    picker = _station_picker(options)
    groups = station_groups(gathers, picker.reading)
    table = read_rows(picks)
    station_of_group = _stations_of(groups, table.values(), first_pass, geometry)
    period_s = np.full(len(geometry.stations) + 1, np.nan)
    period_s[station_of_group] = [1 / entry["first_break_frequency_hz"] for entry in first_pass]

    first_breaks = [row for row in table.values() if row["phase"] == "P"]
    before = _survey_picks(first_breaks, geometry)
    repicking = _Repicking(picker, geometry, groups, station_of_group)
    survey = Survey(geometry, period_s[geometry.pairs()[1]], partial(_predicted_s, times), repicking)
    inputs = {"gathers": gathers, "picks": picks, "stations": stations, "shots": shots, **vars(ocean)}
    with output("quicklook", out, inputs, {}) as result:
        after, contradicted, rounds = guided_rounds(survey, before)
        changed = after.differs_from(before)
        old_rows = dict(zip(_pairs_of(first_breaks, geometry), first_breaks, strict=True))
        rows = _updated(table, old_rows, repicking, after, changed)
        write_rows(result.folder / "picks.csv", rows)
        shutil.copyfile(result.folder / "picks.csv", as_written(result.folder / "picks.csv"))

        redrawn = np.isin(station_of_group, geometry.pairs()[1][changed])
        result.summary["gathers"] = _described(picker, groups, first_pass, redrawn, rows, result.folder)
        result.summary["figures"] = [entry["figure"] for entry in result.summary["gathers"] if entry["figure"]]
        result.summary["rounds"] = rounds
        result.summary["added"] = int((after.trusted & changed).sum())
        result.summary["contradicted"] = int(contradicted.sum())
        result.warnings += _contradiction_warnings(geometry, contradicted)
    return result.summary
