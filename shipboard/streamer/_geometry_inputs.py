"""A streamer's geometry, from its files' headers and the user's overrides."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from shipboard.experiment._axis import Line
from shipboard.experiment._frame import Frame
from shipboard.experiment._streamer_line import Spread, Track
from shipboard.formats.traces._trace_files import TraceFiles

# Headers beyond these limits are refused.
_LONGEST_LINE_M = 2e6
_FURTHEST_OFFSET_M = 30_000.0
_DEEPEST_STREAMER_M = 100.0
_MAX_REPEATED = 0.2  # the fraction of traces that repeat a shot and offset
_MAX_AHEAD = 0.1  # the fraction of receivers on the wrong side of the source

# A receiver gather is known by these.
_FEW = 8  # it has more shots than this, and more different offsets
_TRACES_PER_SHOT = 2  # at most, in the median
_OFFSET_VARIATION = 0.2  # its offsets' standard deviation is more than this fraction of their mean

_CROOKED_M = 500.0  # a midpoint further from the straight line draws a warning
_POSITION_TOLERANCE = 0.05  # receivers' positions must match the offsets to this fraction of the furthest
_CHANNEL_TOLERANCE = 0.01  # and a channel must keep its offset to this fraction


@dataclass(frozen=True)
class GeometryOverrides:
    """Each replaces what the headers say. See `prepare_streamer`."""

    shot_spacing_m: float | None = None
    near_offset_m: float | None = None
    channel_spacing_m: float | None = None
    offset_scale: float | None = None
    source_depth_m: float | None = None
    streamer_depth_m: float | None = None


def _eastward_track(frame: Frame) -> Track:
    """For a line that has no positions."""
    return Track(frame, Line(np.zeros(2), np.array([1.0, 0])))


def _ranks(values: Array, kind: Literal["stable"] | None = None) -> Array:
    return np.argsort(np.argsort(values, kind=kind))


def _tow_depth_m(override_m: float | None, headers_m: Array) -> float:
    if override_m is not None:
        return override_m
    known_m = headers_m[np.isfinite(headers_m)]
    return float(np.median(known_m)) if len(known_m) else 0.0


def _refuse_receiver_gathers(files: TraceFiles, streamer_depth_m: float) -> None:
    if streamer_depth_m > _DEEPEST_STREAMER_M:
        cause = f"has receivers {streamer_depth_m:.0f} m deep, like an ocean-bottom gather"
        raise InputError(f"{cause}; if it is a streamer's, run streamer prepare with --streamer-depth", files.path)
    traces_by_shot = np.unique_counts(files.headers.shot).counts
    offset_m = np.abs(np.nan_to_num(files.headers.offset_m))
    short_shots = len(traces_by_shot) > _FEW and np.median(traces_by_shot) <= _TRACES_PER_SHOT
    if short_shots and offset_m.std() > _OFFSET_VARIATION * offset_m.mean() and len(set(offset_m)) > _FEW:
        raise InputError("looks like a receiver gather: each shot has a trace or two, at a new offset", files.path)


def _offsets_m(files: TraceFiles, overrides: GeometryOverrides) -> Array:
    """Each trace's unsigned offset. With a negative channel spacing, the last channel is the nearest."""
    near_m = overrides.near_offset_m
    step_m = overrides.channel_spacing_m
    if (near_m is None) != (step_m is None):
        raise InputError("--near-offset and --channel-spacing go together")
    if near_m is not None and step_m:
        channel = files.headers.channel
        nearest_channel = channel.min() if step_m > 0 else channel.max()
        return np.asarray(near_m + step_m * (channel - nearest_channel))
    offset_m = np.abs(files.headers.offset_m) * (overrides.offset_scale or 1)
    if not np.isfinite(offset_m).all() or not offset_m.any():
        raise InputError("has no offsets; run streamer prepare with --near-offset and --channel-spacing", files.path)
    if offset_m.max() > _FURTHEST_OFFSET_M:
        cause = f"has offsets up to {offset_m.max():.0f} m; run streamer prepare with --offset-scale"
        raise InputError(cause, files.path)
    return np.asarray(offset_m)


def _positions_m(files: TraceFiles) -> tuple[Frame, Array, Array]:
    """The map frame, and east and north of each source and each receiver. A position of 0, 0 in degrees is NaN."""
    source = files.headers.source[:, :2]
    receiver = files.headers.receiver[:, :2]
    if not files.geographic:
        return Frame(), source, receiver
    source = np.where(source.any(axis=1, keepdims=True), source, np.nan)
    receiver = np.where(receiver.any(axis=1, keepdims=True), receiver, np.nan)
    frame = Frame.around(source[np.isfinite(source[:, 0])])

    def in_metres(degrees: Array) -> Array:
        return np.where(np.isfinite(degrees), frame.to_metres(np.nan_to_num(degrees)), np.nan)

    return frame, in_metres(source), in_metres(receiver)


def _along_the_track(
    files: TraceFiles, offset_m: Array, overrides: GeometryOverrides, warnings: list[str]
) -> tuple[Track, Array, Array]:
    """Fit the straight track. Also return each midpoint's distance along it, and each trace's lead.

    The lead is 1 where the source is further along the track than the receiver, and otherwise -1.
    """
    shot_number = files.headers.shot
    lead = np.ones(len(offset_m))
    if overrides.shot_spacing_m:
        source_along_m = (shot_number - shot_number.min()) * overrides.shot_spacing_m
        return _eastward_track(Frame()), source_along_m - offset_m / 2, lead

    frame, source_m, receiver_m = _positions_m(files)
    order = np.argsort(shot_number, kind="stable")
    if not np.isfinite(source_m).all() or (np.ptp(shot_number) and not np.ptp(source_m, axis=0).any()):
        raise InputError("lacks source positions; run streamer prepare with --shot-spacing", files.path)
    distance_m = np.hypot(*(source_m - receiver_m).T)
    if not np.median(np.abs(distance_m - offset_m)) < _POSITION_TOLERANCE * offset_m.max():
        warnings.append("The receivers' positions do not match the offsets; the streamer is taken to trail the source.")
        track = Track.through(frame, source_m[order])
        return track, track.line.along_m(source_m) - offset_m / 2, lead

    midpoint_m = (source_m + receiver_m) / 2
    track = Track.through(frame, midpoint_m[order])
    lead = np.where((source_m - receiver_m) @ track.line.heading < 0, -1.0, 1.0)
    along_m = track.line.along_m(midpoint_m)
    off_line_m = np.hypot(*(midpoint_m - track.line.points_m(along_m)).T).max()
    if off_line_m > _CROOKED_M:
        warnings.append(f"Midpoints lie up to {off_line_m:.0f} m off a straight line; cut the line at its turns.")
    return track, along_m, lead


def _shot_indices(shot_number: Array, source_m: Array) -> Array:
    """Count the shots from 0, along the line. Without numbers, they are told apart by their places."""
    shot = np.unique_inverse(shot_number if shot_number.any() else np.round(source_m)).inverse_indices
    shot_m = np.bincount(shot, source_m) / np.bincount(shot)
    return np.asarray(_ranks(shot_m, "stable")[shot])


def _channel_indices(channel_number: Array, shot: Array, offset_m: Array) -> Array:
    """Count the channels from 0, outwards from the ship. The traces are sorted by shot and offset."""
    channel = np.unique_inverse(channel_number).inverse_indices
    mean_offset_m = np.bincount(channel, offset_m) / np.bincount(channel)
    if np.median(np.abs(mean_offset_m[channel] - offset_m)) > _CHANNEL_TOLERANCE * offset_m.max():
        # The header numbers something else, so the traces are counted within each shot.
        return np.asarray(np.arange(len(shot)) - shot.searchsorted(shot))
    return np.asarray(_ranks(mean_offset_m)[channel])


def read_spread(files: TraceFiles, overrides: GeometryOverrides, warnings: list[str]) -> tuple[Spread, Array]:
    """Read the geometry of shot gathers, sorted by shot and offset. Also return each trace's row in the files."""
    headers = files.headers
    source_depth_m = _tow_depth_m(overrides.source_depth_m, headers.source[:, 2])
    streamer_depth_m = _tow_depth_m(overrides.streamer_depth_m, headers.receiver[:, 2])
    _refuse_receiver_gathers(files, streamer_depth_m)
    offset_m = _offsets_m(files, overrides)
    track, midpoint_m, lead = _along_the_track(files, offset_m, overrides, warnings)
    if not np.ptp(midpoint_m) < _LONGEST_LINE_M:
        raise InputError("has positions over 2000 km apart; run streamer prepare with --shot-spacing", files.path)

    shot = _shot_indices(headers.shot, midpoint_m + lead * offset_m / 2)
    rows = np.lexsort([offset_m, shot])
    shot = shot[rows]
    midpoint_m = midpoint_m[rows]
    offset_m = offset_m[rows]
    lead = lead[rows]

    repeated = (np.diff(shot) == 0) & (np.diff(lead * offset_m) == 0)
    if repeated.mean() > _MAX_REPEATED:
        cause = f"has shot {headers.shot[rows[repeated.argmax()]]} twice at the same offsets; give one line, once"
        if files.others:
            cause += f" (it was read with {files.others})"
        raise InputError(cause, files.path)
    usual_lead = 1 if lead.sum() >= 0 else -1
    if (lead != usual_lead).mean() > _MAX_AHEAD:
        raise InputError("has receivers on both sides of the source, as no streamer has", files.path)
    channel = _channel_indices(headers.channel[rows], shot, offset_m)
    return Spread(track, shot, channel, midpoint_m, offset_m, lead, source_depth_m, streamer_depth_m), rows


def section_places(files: TraceFiles, step_m: float | None) -> tuple[Track, Array]:
    """Find the track, and each trace's distance along it, for files that are sorted by CMP.

    If they have no positions, the CMPs are taken to be `step_m` apart.
    """
    frame, source_m, receiver_m = _positions_m(files)
    midpoint_m = (source_m + receiver_m) / 2
    if np.isfinite(midpoint_m).all() and np.ptp(midpoint_m, axis=0).any():
        track = Track.through(frame, midpoint_m)
        return track, track.line.along_m(midpoint_m)
    if step_m is None:
        raise InputError("has no positions; give --cmp-spacing", files.path)
    cmp = files.headers.cmp if files.headers.cmp.any() else np.arange(len(files.headers))
    return _eastward_track(frame), (cmp - cmp.min()) * step_m
