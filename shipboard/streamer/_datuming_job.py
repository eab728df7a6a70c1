"""`streamer redatum`: the receivers, and then the shots, are carried down through the water.

The result looks like an ocean-bottom experiment: a receiver gather for each of a row of stations on the seafloor.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_paths, check_range
from obsdeck.basics._errors import InputError, InsufficientData
from obsdeck.basics._progress import track
from obsdeck.basics._types import Array
from obsdeck.tables._table import write_table
from shipboard.experiment._gather import Gather, Headers
from shipboard.experiment._signal import filtered, ramp
from shipboard.experiment._streamer_line import TimeAxis
from shipboard.experiment._tables import NO_TIME
from shipboard.experiment._threads import in_threads
from shipboard.formats.traces._segy_writer import write_segy
from shipboard.formats.traces._trace_files import TraceFiles
from shipboard.jobs._output import Output, Summary, output
from shipboard.streamer._datuming import (
    METHODS,
    Continuation,
    aperture_m,
    as_line_source,
    trusted_offsets_m,
    unaliased_hz,
)
from shipboard.streamer._preparation import Preparation, PreparedLine, prepared
from shipboard.streamer._stack_figure import draw_redatumed
from shipboard.streamer._trace_store import TraceStore, scratch_store

# The geometry.
_CLEARANCE_M = 50.0  # of the default datum, above the seafloor's shoalest point
_MIN_DESCENT_M = 100  # from the streamer to a datum
_DEPTH_TOLERANCE_M = 20  # a datum may be this far under the shoalest point
_FEWEST_TRACES = 12  # in a gather that is continued
_SHOTS_AHEAD = 0.6  # needed ahead of a shot at the datum, as a fraction of the far offset less the last trusted one
_SHOTS_BEHIND = 4  # needed behind it, in shot spacings
_ADVISED_EXTRA_M = 500  # added to the least length of line that an error advises

# Times and filters.
_MARGIN_S = 0.3  # kept before the vertical arrival, and at the end, until the last pass
_LONGEST_S = 3.0  # of the redatumed traces
_FEWEST_SAMPLES = 16
_MUTE_FRACTION = 0.95  # of the vertical two-way time to the datum, at which the mute ends at zero offset
_MUTE_M_S = 8500.0  # and its speed with offset: nothing from the crust is earlier
_MUTE_TAPER_S = 0.2
_ANTI_ALIAS_PASS = 0.5  # the last low-pass is whole to this fraction of the highest unaliased frequency
_ANTI_ALIAS_STOP = 1.1  # and 0 from this one


@dataclass(frozen=True)
class DatumSettings:
    """The options of `redatum_streamer`."""

    method: str = "kirchhoff"
    datum_m: float | None = None
    spacing_m: float = 200.0
    offsets_m: tuple[float, float] | None = None
    refraction_m_s: float = 5000.0


@dataclass(frozen=True)
class _Layout:
    """The new geometry. Places are measured in the direction of travel: `direction` times the distance along the line.

    The last three fields have a row for each trace between the two passes: its station, its shot, and whether it has a
    trace in the output too.
    """

    direction: float
    shot_m: Array
    station_m: Array
    station_depth_m: Array
    datum_m: float
    trusted_m: tuple[float, float]
    trace_station: Array
    trace_shot: Array
    written: Array


@dataclass(frozen=True)
class _TimeAxes:
    """Of the traces as they are read, after the receivers are lowered, and after the shots are."""

    surface: TimeAxis
    between: TimeAxis
    datum: TimeAxis


def _station_name(station: int) -> str:
    return f"D{station + 1:04d}"


def _layout(line: PreparedLine, settings: DatumSettings) -> _Layout:
    """Choose the datum, the stations, and the shots that each station needs and gets."""
    spread = line.spread
    seafloor = line.seafloor
    shoalest_m = seafloor.depth_m(seafloor.along_m).min()
    tow_depth_m = max(spread.source_depth_m, spread.receiver_depth_m)
    datum_m = settings.datum_m or float(np.floor(shoalest_m - _CLEARANCE_M))
    if not tow_depth_m + _MIN_DESCENT_M <= datum_m <= shoalest_m + _DEPTH_TOLERANCE_M:
        raise InputError(f"--datum must lie 100 m under the streamer, and above the seafloor at {shoalest_m:.0f} m")
    height_m = datum_m - tow_depth_m

    direction = float(np.sign(spread.lead.sum()))
    shot_m = direction * spread.shot_m
    near_m = spread.offset_m.min()
    far_m = spread.offset_m.max()
    first_station = np.ceil((shot_m.min() - far_m) / settings.spacing_m)
    station_m = np.arange(first_station, shot_m.max() / settings.spacing_m) * settings.spacing_m
    station_along_m = direction * station_m
    depth_m = np.full(len(station_m), datum_m) if settings.datum_m else seafloor.depth_m(station_along_m)

    mean_height_m = (height_m + depth_m.max() - tow_depth_m) / 2
    water_m_s = seafloor.water_m_s
    trusted_m = trusted_offsets_m(near_m, far_m, mean_height_m, water_m_s, settings.refraction_m_s, line.median_hz)
    low_m, high_m = settings.offsets_m or trusted_m
    if low_m + _FEWEST_TRACES * spread.shot_step_m / 2 > high_m:
        cause = f"a streamer of {far_m:.0f} m is too short to trust any offset at a datum of {datum_m:.0f} m"
        raise InsufficientData(cause + "; --offsets asks for some all the same")

    # These have a row for each station, and a column for each live shot.
    live = np.flatnonzero(np.isfinite(line.strengths.shot))
    offset_m = shot_m[live] - station_m[:, None]
    written = (offset_m >= low_m) & (offset_m <= high_m)
    # A shot at the datum needs real shots ahead of it, as far as its refraction's water leg and a Fresnel zone.
    ahead_m = (far_m - trusted_m[1]) * _SHOTS_AHEAD
    written &= shot_m[live] <= shot_m.max() - ahead_m
    written &= shot_m[live] >= shot_m.min() + _SHOTS_BEHIND * spread.shot_step_m
    if not settings.datum_m:  # the seafloor is known only under the near traces
        written &= ((station_along_m >= seafloor.along_m[0]) & (station_along_m <= seafloor.along_m[-1]))[:, None]
    useful = written.sum(axis=1) >= _FEWEST_TRACES
    if not useful.any():
        needed_m = low_m + ahead_m + _ADVISED_EXTRA_M
        raise InsufficientData(f"the line is too short to redatum: it needs over {needed_m:.0f} m of shots")

    towards_m, away_m = aperture_m(height_m, water_m_s)
    needed = ((offset_m >= low_m + towards_m) & (offset_m <= high_m + away_m))[useful]
    station, live_shot = np.nonzero(needed)
    return _Layout(
        direction=direction,
        shot_m=shot_m,
        station_m=station_m[useful],
        station_depth_m=depth_m[useful],
        datum_m=datum_m,
        trusted_m=trusted_m,
        trace_station=station,
        trace_shot=live[live_shot],
        written=written[useful][needed],
    )


def _time_axes(recorded: TimeAxis, height_m: float, water_m_s: float) -> _TimeAxes:
    """Each pass takes one vertical travel time through the water off the traces' start."""
    one_way_s = height_m / water_m_s
    surface = recorded.since(2 * one_way_s - _MARGIN_S)
    length_s = min(surface.end_s - 2 * one_way_s, _LONGEST_S)
    between = TimeAxis(one_way_s - _MARGIN_S, recorded.interval_s, surface.samples(length_s + 2 * _MARGIN_S))
    datum = TimeAxis(0.0, recorded.interval_s, max(surface.samples(length_s), _FEWEST_SAMPLES))
    return _TimeAxes(surface, between, datum)


@dataclass(frozen=True)
class _Passes:
    """The two passes, and the `store` of the traces between them. `height_m` is from the source to the datum."""

    line: PreparedLine
    layout: _Layout
    axes: _TimeAxes
    method: str
    height_m: float
    top_hz: float
    store: TraceStore

    def lower_receivers(self, shot: int) -> None:
        """Continue one shot gather down to the stations that need it."""
        spread = self.line.spread
        layout = self.layout
        times = self.axes.surface
        water_m_s = self.line.seafloor.water_m_s
        rows = spread.shots[shot]
        if len(rows) < _FEWEST_TRACES:
            return
        # Nothing from the crust is this early, and the direct wave would alias.
        mute_s = _MUTE_FRACTION * 2 * self.height_m / water_m_s + spread.offset_m[rows, None] / _MUTE_M_S
        samples = self.line.read(rows)[:, -times.count :] * ramp(times.time_s, mute_s - _MUTE_TAPER_S, mute_s)
        samples = as_line_source(samples, times, water_m_s)

        traces = np.flatnonzero(layout.trace_shot == shot)
        stations = layout.trace_station[traces]
        to_m = layout.shot_m[shot] - layout.station_m[stations]
        down_m = layout.station_depth_m[stations] - spread.receiver_depth_m
        continuation = Continuation(spread.offset_m[rows], to_m, down_m, times, self.axes.between, water_m_s)
        for trace, lowered in zip(traces, METHODS[self.method](samples, continuation), strict=True):
            self.store.write(int(trace), lowered)

    def lower_shots(self, folder: Path, station: int) -> tuple[Array, Array]:
        """Continue one receiver gather down to the datum, and write it. Return its samples and offsets."""
        layout = self.layout
        traces = np.flatnonzero(layout.trace_station == station)
        traces = traces[np.argsort(layout.shot_m[layout.trace_shot[traces]])]
        shots = layout.trace_shot[traces]
        written = layout.written[traces]
        from_m = layout.shot_m[shots] - layout.station_m[station]
        to_m = from_m[written]
        down_m = np.full(len(to_m), self.height_m)
        water_m_s = self.line.seafloor.water_m_s
        continuation = Continuation(from_m, to_m, down_m, self.axes.between, self.axes.datum, water_m_s)
        samples = METHODS[self.method](self.store.read(traces), continuation)

        stop_hz = _ANTI_ALIAS_STOP * self.top_hz
        pass_hz = _ANTI_ALIAS_PASS * self.top_hz
        samples = filtered(samples, self.axes.datum.interval_s, lambda hz: ramp(hz, stop_hz, pass_hz))
        gather = _receiver_gather(self.line, layout, station, shots[written], to_m, samples)
        write_segy(folder / f"{_station_name(station)}.HDH.segy", gather)
        return samples, to_m


def _receiver_gather(
    line: PreparedLine, layout: _Layout, station: int, shots: Array, offset_m: Array, samples: Array
) -> Gather:
    """Give a station's redatumed traces the headers of a hydrophone's gather."""
    line_track = line.spread.track
    count = len(shots)
    source = np.column_stack([line_track.positions(line.spread.shot_m[shots]), np.full(count, layout.datum_m)])
    station_along_m = np.full(count, layout.direction * layout.station_m[station])
    receiver = np.column_stack([line_track.positions(station_along_m), np.full(count, layout.station_depth_m[station])])
    shot_names = line.shot_numbers[shots].astype(str).astype(object)
    station_names = np.full(count, _station_name(station), object)
    zeros = np.zeros(count, np.int64)
    signed_m = layout.direction * offset_m
    headers = Headers(
        shot_names, station_names, np.zeros(count), signed_m, source, receiver, zeros + NO_TIME, zeros, zeros
    )
    geographic = line_track.frame.origin is not None
    return Gather(samples, line.times.interval_s, headers, "HDH", geographic, line_source=True, redatumed=True)


def _write_tables(line: PreparedLine, layout: _Layout, folder: Path) -> None:
    stations = {
        "station": np.array([_station_name(station) for station in range(len(layout.station_m))]),
        **line.spread.track.columns(layout.direction * layout.station_m),
        "depth_m": layout.station_depth_m,
    }
    write_table(folder / "stations.csv", stations)

    used = np.unique(layout.trace_shot[layout.written])
    along_m = line.spread.shot_m[used]
    shots = {
        "shot": line.shot_numbers[used],
        **line.spread.track.columns(along_m),
        "depth_m": np.full(len(used), layout.datum_m),
        "altitude_m": (line.seafloor.depth_m(along_m) - layout.datum_m).clip(0),
    }
    write_table(folder / "shots.csv", shots)


def redatum_line(line: PreparedLine, settings: DatumSettings, result: Output) -> None:
    """Do the work of `redatum_streamer`, into `result`."""
    spread = line.spread
    water_m_s = line.seafloor.water_m_s
    layout = _layout(line, settings)
    stations = len(layout.station_m)
    height_m = layout.datum_m - spread.source_depth_m
    axes = _time_axes(line.times, height_m, water_m_s)
    top_hz = unaliased_hz(max(spread.shot_step_m, spread.channel_step_m), spread.offset_m.max(), height_m, water_m_s)

    folder = result.folder / "gathers"
    folder.mkdir()
    with scratch_store(result.folder, len(layout.written), axes.between.count) as store:
        passes = _Passes(line, layout, axes, settings.method, height_m, top_hz, store)
        shots = np.unique(layout.trace_shot).tolist()
        list(in_threads(passes.lower_receivers, track(shots, "Lowering the receivers")))

        fullest = int(np.bincount(layout.trace_station[layout.written]).argmax())
        gathers = in_threads(partial(passes.lower_shots, folder), track(range(stations), "Lowering the shots"))
        for station, (samples, offset_m) in enumerate(gathers):
            if station == fullest:
                rows = spread.shots[len(spread.shots) // 2]
                before = line.read(rows)[:, -axes.surface.count :], spread.offset_m[rows], axes.surface
                after = samples, offset_m, axes.datum
                draw_redatumed(result.figure("redatumed.png"), before, after, _station_name(station), layout.trusted_m)
    _write_tables(line, layout, result.folder)

    result.summary |= {
        "datum_m": layout.datum_m,
        "trusted_offsets_m": layout.trusted_m,
        "stations": stations,
        "top_frequency_hz": min(top_hz, line.top_hz),
        "redatumed_traces": layout.written.sum(),
    }
    if top_hz < line.median_hz:
        result.warnings.append(f"The shots are too far apart for frequencies over {top_hz:.0f} Hz, which were cut.")
    near_m, far_m = layout.trusted_m
    if settings.offsets_m and (settings.offsets_m[0] < near_m or settings.offsets_m[1] > far_m):
        result.warnings.append(f"Offsets outside {near_m:.0f} to {far_m:.0f} m are not to be trusted.")
    if settings.datum_m:
        result.warnings.append("The inversions take stations to lie on the seafloor; for them, leave out --datum.")


def redatum_streamer(
    files: Paths,
    *,
    out: PathLike,
    method: str = "kirchhoff",
    datum_m: float | None = None,
    spacing_m: float = 200.0,
    offsets_m: tuple[float, float] | None = None,
    refraction_m_s: float = 5000.0,
    sound_speed_m_s: float = 1500.0,
) -> Summary:
    """Continue a line downwards, to the receiver gathers that a line source just above the seafloor would give.

    Parameters
    ----------
    files
        One line's shot gathers, raw or prepared, as SEG-Y or SU files or folders of them.
    out
        The folder for `gathers/`, `stations.csv`, `shots.csv` and the figure.
    method
        "kirchhoff", the default, or "phase-shift".
    datum_m
        One depth for both shots and stations, in metres below the sea surface. By default the stations lie on the
        seafloor, and the shots 50 m above its shoalest point.
    spacing_m
        The distance between stations, in metres. The default is 200.
    offsets_m
        The nearest and furthest offset to write, in metres. The default is those that can be trusted.
    refraction_m_s
        The refraction's speed in m/s, from which the trusted offsets are found. The default is 5000.
    sound_speed_m_s
        The water's mean speed of sound, in m/s. The default is 1500.

    Returns
    -------
    dict
        The summary. It has the keys of `prepare_streamer`, and also:

        - `datum_m`: the depth of the shots.
        - `trusted_offsets_m`: the nearest and furthest offset that can be trusted.
        - `stations`, `redatumed_traces`: how many were written.
        - `top_frequency_hz`: the top of the data's band, or the highest unaliased frequency if that is lower.
    """
    if method not in METHODS:
        raise InputError(f"--method is {method}; choose kirchhoff or phase-shift")
    check_range("--datum", datum_m, 100, 11_000, "metres below the sea surface")
    check_range("--spacing", spacing_m, 5, 10_000, "metres")
    check_range("--refraction", refraction_m_s, 2400, 9000, "metres a second")
    if offsets_m and not 0 <= offsets_m[0] < offsets_m[1]:
        raise InputError("--offsets is NEAR,FAR in metres")
    files = as_paths(files)
    settings = DatumSettings(method, datum_m, spacing_m, offsets_m, refraction_m_s)
    recorded_settings = vars(settings) | {"sound_speed_m_s": sound_speed_m_s}
    with (
        output("streamer redatum", Path(out), {"files": files}, recorded_settings) as result,
        prepared(TraceFiles(files), Preparation(sound_speed_m_s), result.folder) as line,
    ):
        redatum_line(line, settings, result)
        line.report(result)
    return result.summary
