"""Reads gathers of any format, with the options that override their headers, and sorts them by station."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from obsdeck._arguments import PathLike, Paths, as_given, as_paths, check_range
from obsdeck._errors import InputError
from obsdeck._files import files_in, unreadable
from obsdeck._names import named_in
from obsdeck._table import Table, read_table
from obsdeck._words import listed
from shipboard._experiment import Geometry
from shipboard._parts import file_states
from shipboard.formats._geometry import read_geometry
from shipboard.formats._picks import station_rows
from shipboard.formats._seg2 import MAGIC, read_seg2
from shipboard.formats._segy_layout import FORMAT_CODES
from shipboard.formats._segy_reader import read_segy
from shipboard.gathers._cut import signed_offsets
from shipboard.gathers._gather import Gather
from shipboard.picking._panel import Panel

_SAME_SHOT_M = 20.0
SUFFIXES = ".segy", ".sgy", ".su", ".seg2", ".sg2"


@dataclass(frozen=True, kw_only=True)
class HeaderOverrides:
    """What to believe in place of a gather's own headers.

    `delay_s` is the first sample's time after the shot. `offset_scale` multiplies the offsets: 0.3048 for feet.
    `traces` is a table with `file`, `trace` (from 0), and any of `shot`, `station`, `offset_m` and `shot_time_s`, the
    shot's instant counted from the first sample. `sample_format` is ibm, ieee, ieee64, int32, int16 or int8.
    """

    interval_s: float | None = None
    delay_s: float | None = None
    offset_scale: float | None = None
    receiver_depth_m: float | None = None
    station: str | None = None
    samples: int | None = None
    sample_format: str | None = None
    traces: PathLike | None = None


def _from_table(gather: Gather, table: Table, path: Path) -> Gather:
    """Traces that it leaves out take their offsets, and the shot's instant, from those beside them."""
    own, count = np.isin(table.texts("file"), [path.name, path.stem]), len(gather.samples)
    if not own.any():
        raise InputError(f"has no row for {path.name}", table.path)
    rows = table.numbers("trace", within=(0, 1e9)).astype(int)
    table.refuse(own & (rows >= count), lambda _: f"{path.name} has only {count} traces, counted from 0")
    order, changes = np.flatnonzero(own)[np.argsort(rows[own])], {}
    for name in filter(table.has, ("shot", "station")):
        changes[name] = getattr(gather.headers, name).copy()
        changes[name][rows[own]] = table.texts(name)[own]
    for name, ours, sign in (("offset_m", "offset_m", 1), ("shot_time_s", "start_s", -1)):
        if table.has(name):
            changes[ours] = sign * np.interp(np.arange(count), rows[order], table.numbers(name)[order])
    if "offset_m" in changes:
        changes |= {end: getattr(gather.headers, end) * (np.nan, np.nan, 1) for end in ("source", "receiver")}
    return replace(gather, headers=replace(gather.headers, **changes))


def _told_apart(gather: Gather) -> Gather:
    """Where one receiver has a shot number again, at another offset, the later shot is named with _2 and so on."""
    headers = gather.headers
    if len(set(headers.station)) > 1 or len(set(headers.shot)) == len(headers):
        return gather
    offsets: dict[str, list[float]] = defaultdict(list)
    names = headers.shot.copy()
    for row, (name, offset_m) in enumerate(zip(headers.shot, np.nan_to_num(headers.offset_m).round(), strict=True)):
        if offset_m not in offsets[name]:
            offsets[name].append(offset_m)
        names[row] = f"{name}_{earlier + 1}" if (earlier := offsets[name].index(offset_m)) else name
    return replace(gather, headers=replace(headers, shot=names))


def _as_logged(gather: Gather, geometry: Geometry) -> Gather:
    """A shot whose number the log lacks, or has on several lines, takes the name of the logged shot at its place."""
    headers, shots = gather.headers, geometry.shots
    lost = np.flatnonzero((shots.find(headers.shot) < 0) & np.isfinite(headers.source[:, :2]).all(axis=1))
    if not lost.size or gather.geographic != (geometry.frame.origin is not None):
        return gather
    off_m, nearest = KDTree(shots.state[:, :2]).query(geometry.frame.to_metres(headers.source[lost, :2]), k=[1, 2])
    sure = off_m[:, 0] < np.minimum(_SAME_SHOT_M, off_m[:, 1] / 2)
    names = headers.shot.copy()
    names[lost[sure]] = shots.names[nearest[sure, 0]]
    return replace(gather, headers=replace(headers, shot=names))


def _at_its_site(gather: Gather, geometry: Geometry, path: Path) -> Gather:
    """A gather that is named after its file takes the name of the deployment whose site or instrument that names."""
    stations, names = geometry.stations, gather.headers.station
    if len(set(names)) == 1 and stations.find(names[:1])[0] < 0:
        named = named_in(path, [*stations.names, *stations.instrument])
        names = np.full(len(names), named or names[0], object)
    rows = station_rows(geometry, names, geometry.shots.find(gather.headers.shot))
    return replace(gather, headers=replace(gather.headers, station=np.where(rows < 0, names, stations.names[rows])))


def _from_geometry(gather: Gather, geometry: Geometry, path: Path) -> Gather:
    gather, ends = _at_its_site(_as_logged(gather, geometry), geometry, path), {}
    for kind, sites in (("shot", geometry.shots), ("station", geometry.stations)):
        if (absent := (rows := sites.find(names := getattr(gather.headers, kind))) < 0).any():
            raise InputError(
                f"has {kind} {listed(dict.fromkeys(names[absent]), 4)}, which the {kind}s table lacks", path
            )
        ends[kind] = sites.state[rows]
    source, receiver = (
        np.column_stack([geometry.frame.from_metres(state[:, :2]), state[:, 2]]) for state in ends.values()
    )
    headers = replace(
        gather.headers,
        offset_m=signed_offsets((ends["shot"] - ends["station"])[:, :2]),
        source=source,
        receiver=receiver,
        line=geometry.shots.line[geometry.shots.find(gather.headers.shot)],
    )
    return replace(gather, headers=headers, geographic=geometry.frame.origin is not None)


@dataclass(frozen=True)
class Reading:
    overrides: HeaderOverrides
    reduced_m_s: float | None
    source_depth_m: float | None
    geometry: Geometry | None
    table: Table | None
    inputs: dict[str, Path | list[Path] | None] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        overrides: HeaderOverrides | None = None,
        stations: PathLike | None = None,
        shots: Paths | None = None,
        source_depth_m: float | None = None,
        reduced_m_s: float | None = None,
    ) -> "Reading":
        given = overrides or HeaderOverrides()
        check_range("--reduced", reduced_m_s, 100, 20_000, "metres a second")
        check_range("--interval", given.interval_s, 1e-7, 10, "seconds")
        check_range("--delay", given.delay_s, -3600, 3600, "seconds")
        check_range("--offset-scale", given.offset_scale, 1e-6, 1e6, "a factor")
        check_range("--samples", given.samples, 1, 1e8, "a count")
        check_range("--receiver-depth", given.receiver_depth_m, 0, 11_000, "metres")
        check_range("--source-depth", source_depth_m, 0, 11_000, "metres")
        if given.sample_format not in (None, *FORMAT_CODES):
            raise InputError(f"--sample-format is {given.sample_format}; choose from {listed(FORMAT_CODES)}")
        if (stations is None) != (shots is None):
            raise InputError("give both --stations and --shots, or neither")
        geometry = read_geometry(Path(stations), shots, source_depth_m) if stations and shots else None
        inputs = {
            "stations": Path(stations) if stations else None,
            "shots": as_given(shots) if shots else None,
            "traces": Path(given.traces) if given.traces else None,
        }
        return cls(
            given,
            reduced_m_s,
            source_depth_m,
            geometry,
            read_table(Path(given.traces), "trace") if given.traces else None,
            inputs,
        )

    @property
    def settings(self) -> dict[str, Any]:
        given = vars(self.overrides) | {"traces": None, "source_depth_m": self.source_depth_m}
        return {"reduced_m_s": self.reduced_m_s} | {name: value for name, value in given.items() if value is not None}

    def basis(self) -> object:
        """Changes whenever a gather would be read differently."""
        tables = [path for given in self.inputs.values() if given for path in files_in(as_paths(given))]
        return self.settings, file_states(tables)

    def read(self, path: Path, with_samples: bool = True) -> Gather:
        try:
            with path.open("rb") as stream:
                seg2 = stream.read(2) in MAGIC and path.suffix.lower() != ".su"
        except OSError as error:
            raise unreadable(path, error) from None
        given = self.overrides
        gather = read_seg2(path) if seg2 else read_segy(path, given.sample_format, given.samples, with_samples)
        headers, count = gather.headers, len(gather.headers)
        changes = {
            "start_s": headers.start_s if given.delay_s is None else np.full(count, given.delay_s),
            "offset_m": headers.offset_m * (given.offset_scale or 1),
            "station": np.full(count, given.station, object) if given.station else headers.station,
        }
        for end, depth_m in (("source", self.source_depth_m), ("receiver", given.receiver_depth_m)):
            changes[end] = (
                getattr(headers, end)
                if depth_m is None
                else np.column_stack([getattr(headers, end)[:, :2], np.full(count, depth_m)])
            )
        gather = replace(gather, headers=replace(headers, **changes), interval_s=given.interval_s or gather.interval_s)
        if not gather.interval_s:
            raise InputError("gives no sample interval; give --interval", path)
        if self.reduced_m_s and not np.isfinite(gather.headers.offset_m).all():
            raise InputError("gives no offsets, which --reduced needs", path)
        gather = gather.unreduced(self.reduced_m_s) if self.reduced_m_s else gather
        gather = _from_table(gather, self.table, path) if self.table else gather
        return _from_geometry(gather, self.geometry, path) if self.geometry else _told_apart(gather)


def station_groups(given: list[Path], reading: Reading) -> list[list[Path]]:
    """The files of each station, or shot record: hydrophone first, then the vertical, then the horizontals."""
    if not (files := [path for path in files_in(given) if path in given or path.suffix.lower() in SUFFIXES]):
        raise InputError(f"holds no gather ({listed(SUFFIXES)})", listed(given))
    groups: dict[Any, list[tuple[bool, bool, Path]]] = defaultdict(list)
    for path in files:
        gather = None if re.fullmatch(r"\.se?g2", path.suffix.lower()) else reading.read(path, with_samples=False)
        if gather is None or not gather.channel:
            groups[path].append((False, False, path))
        else:
            groups[hash((tuple(gather.headers.station), tuple(gather.headers.shot)))].append(
                (gather.is_horizontal, not gather.is_pressure, path)
            )
    return [[path for *_, path in sorted(members)] for members in groups.values()]


def panel_of(gathers: list[Gather]) -> Panel:
    """Of the first live gather, and the others on the same time axis."""
    gathers = [gather for gather in gathers if np.ptp(gather.samples, axis=1).any()] or gathers
    first = gathers[0]
    alike = [
        gather.samples
        for gather in gathers
        if (gather.interval_s, gather.samples.shape) == (first.interval_s, first.samples.shape)
        and np.array_equal(gather.headers.start_s, first.headers.start_s)
    ]
    return Panel(tuple(alike), first.interval_s, first.headers, first.redatumed)
