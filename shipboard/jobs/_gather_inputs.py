"""Reads gathers of any format, with the options that override their headers, and sorts them by station."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_given, as_paths, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in, unreadable
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._table import Table, read_table
from shipboard.experiment._gather import Gather
from shipboard.experiment._panel import Panel
from shipboard.experiment._tables import Geometry
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.formats.traces._seg2 import MAGIC, read_seg2
from shipboard.formats.traces._segy_layout import FORMAT_CODES
from shipboard.formats.traces._segy_reader import read_segy
from shipboard.jobs._gather_headers import with_distinct_shot_names, with_geometry, with_trace_table
from shipboard.jobs._parts import file_states

_SEG2_SUFFIXES = (".seg2", ".sg2")
SUFFIXES = (".segy", ".sgy", ".su", *_SEG2_SUFFIXES)  # of the files in a folder that are taken for gathers


@dataclass(frozen=True, kw_only=True)
class HeaderOverrides:
    """Values to use in place of those in a gather's headers. Each is None by default, which keeps the headers' value.

    Parameters
    ----------
    interval_s : float, optional
        The sample interval, in seconds.
    delay_s : float, optional
        The time of the first sample after the shot, in seconds. It is negative if the trace begins before the shot.
    offset_scale : float, optional
        A factor that turns the headers' offsets into metres, such as 0.3048 for feet.
    receiver_depth_m : float, optional
        The receiver's depth below the sea surface, in metres.
    station : str, optional
        The station's name, for every trace.
    samples : int, optional
        The number of samples in a trace of a SEG-Y or SU file.
    sample_format : str, optional
        The sample format of a SEG-Y or SU file: ibm, ieee, ieee64, int32, int16 or int8.
    traces : path, optional
        A table with the columns `file` and `trace` (counted from 0), and any of `shot`, `station`, `offset_m` and
        `shot_time_s`. The last is the instant of the shot, in seconds after the first sample. Offsets and shot times
        are interpolated for the traces that the table leaves out.
    """

    interval_s: float | None = None
    delay_s: float | None = None
    offset_scale: float | None = None
    receiver_depth_m: float | None = None
    station: str | None = None
    samples: int | None = None
    sample_format: str | None = None
    traces: PathLike | None = None


def _is_seg2(path: Path) -> bool:
    """Whether the file begins as SEG-2 does. An SU file has no file header, so it may begin with any two bytes."""
    try:
        with path.open("rb") as stream:
            return stream.read(2) in MAGIC and path.suffix.lower() != ".su"
    except OSError as error:
        raise unreadable(path, error) from None


def _at_depth(positions: Array, depth_m: float | None) -> Array:
    """The same map positions at this depth, or at their present depths if it is None."""
    if depth_m is None:
        return positions
    return np.column_stack([positions[:, :2], np.full(len(positions), depth_m)])


@dataclass(frozen=True)
class GatherReader:
    """Reads gathers, with everything that the user has given in place of their headers. Make one with `of`.

    `reduced_m_s` is a reduction velocity that has been applied to the files and is not in their headers. `table` is
    the table of traces that `overrides` names. `inputs` has the paths of the tables, for a job's summary.
    """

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
    ) -> "GatherReader":
        """Check a job's options, and read the tables that they name."""
        overrides = overrides or HeaderOverrides()
        check_range("--reduced", reduced_m_s, 100, 20_000, "metres a second")
        check_range("--interval", overrides.interval_s, 1e-7, 10, "seconds")
        check_range("--delay", overrides.delay_s, -3600, 3600, "seconds")
        check_range("--offset-scale", overrides.offset_scale, 1e-6, 1e6, "a factor")
        check_range("--samples", overrides.samples, 1, 1e8, "a count")
        check_range("--receiver-depth", overrides.receiver_depth_m, 0, 11_000, "metres")
        check_range("--source-depth", source_depth_m, 0, 11_000, "metres")
        if overrides.sample_format not in (None, *FORMAT_CODES):
            raise InputError(f"--sample-format is {overrides.sample_format}; choose from {listed(FORMAT_CODES)}")
        if (stations is None) != (shots is None):
            raise InputError("give both --stations and --shots, or neither")
        geometry = None
        if stations and shots:
            geometry = read_geometry(Path(stations), shots, source_depth_m)
        trace_table_path = Path(overrides.traces) if overrides.traces else None
        inputs = {
            "stations": Path(stations) if stations else None,
            "shots": as_given(shots) if shots else None,
            "traces": trace_table_path,
        }
        trace_table = read_table(trace_table_path, "trace") if trace_table_path else None
        return cls(overrides, reduced_m_s, source_depth_m, geometry, trace_table, inputs)

    @property
    def settings(self) -> dict[str, Any]:
        """For a job's summary: the reduction velocity, and those overrides that were given."""
        settings: dict[str, Any] = {"reduced_m_s": self.reduced_m_s}
        for name, value in vars(self.overrides).items():
            if value is not None and name != "traces":  # a table is among the inputs
                settings[name] = value
        if self.source_depth_m is not None:
            settings["source_depth_m"] = self.source_depth_m
        return settings

    def basis(self) -> object:
        """A value that changes whenever a gather would be read differently, for the basis of a `Part`."""
        tables = []
        for paths in self.inputs.values():
            if paths:
                tables += files_in(as_paths(paths))
        return self.settings, file_states(tables)

    def read(self, path: Path, with_samples: bool = True) -> Gather:
        """Read a SEG-Y, SU or SEG-2 file. Without `with_samples`, only the headers can be relied on.

        The single overrides are applied first, then the reduction, the table of traces, and the geometry.
        """
        if _is_seg2(path):
            gather = read_seg2(path)
        else:
            gather = read_segy(path, self.overrides.sample_format, self.overrides.samples, with_samples)
        gather = self._overridden(gather)
        if not gather.interval_s:
            raise InputError("gives no sample interval; give --interval", path)
        if self.reduced_m_s:
            if not np.isfinite(gather.headers.offset_m).all():
                raise InputError("gives no offsets, which --reduced needs", path)
            gather = gather.unreduced(self.reduced_m_s)
        if self.table:
            gather = with_trace_table(gather, self.table, path)
        if self.geometry:
            return with_geometry(gather, self.geometry, path)
        return with_distinct_shot_names(gather)

    def _overridden(self, gather: Gather) -> Gather:
        """The gather with the overrides that are one value for all its traces."""
        overrides = self.overrides
        headers = gather.headers
        changes = {
            "offset_m": headers.offset_m * (overrides.offset_scale or 1),
            "source": _at_depth(headers.source, self.source_depth_m),
            "receiver": _at_depth(headers.receiver, overrides.receiver_depth_m),
        }
        if overrides.delay_s is not None:
            changes["start_s"] = np.full(len(headers), overrides.delay_s)
        if overrides.station:
            changes["station"] = np.full(len(headers), overrides.station, object)
        interval_s = overrides.interval_s or gather.interval_s
        return replace(gather, headers=replace(headers, **changes), interval_s=interval_s)


class _ChannelFile(NamedTuple):
    """A station's files sort by these fields: the hydrophone, then the vertical, then the horizontals."""

    is_horizontal: bool
    is_seismometer: bool
    path: Path


def station_groups(given: list[Path], reading: GatherReader) -> list[list[Path]]:
    """Sort the gathers in these files and folders into groups that have the same stations and shots.

    In a group the hydrophone comes first, then the vertical, then the horizontals. A SEG-2 shot record, or a gather
    that names no channel, is a group by itself.
    """
    files = [path for path in files_in(given) if path in given or path.suffix.lower() in SUFFIXES]
    if not files:
        raise InputError(f"holds no gather ({listed(SUFFIXES)})", listed(given))
    groups: dict[Path | int, list[_ChannelFile]] = defaultdict(list)
    for path in files:
        gather = None
        if path.suffix.lower() not in _SEG2_SUFFIXES:
            gather = reading.read(path, with_samples=False)
        if gather is None or not gather.channel:
            groups[path].append(_ChannelFile(False, False, path))
        else:
            traces_key = hash((tuple(gather.headers.station), tuple(gather.headers.shot)))
            groups[traces_key].append(_ChannelFile(gather.is_horizontal, not gather.is_pressure, path))
    return [[file.path for file in sorted(group)] for group in groups.values()]


def panel_of(gathers: list[Gather]) -> Panel:
    """A panel of the first gather that is not dead, and of the other live ones that have its time axis."""
    live = [gather for gather in gathers if np.ptp(gather.samples, axis=1).any()]
    gathers = live or gathers
    first = gathers[0]
    channels = []
    for gather in gathers:
        same_sampling = gather.interval_s == first.interval_s and gather.samples.shape == first.samples.shape
        if same_sampling and np.array_equal(gather.headers.start_s, first.headers.start_s):
            channels.append(gather.samples)
    return Panel(tuple(channels), first.interval_s, first.headers, first.redatumed)
