"""Reads SEG-Y and Seismic Unix as found in the field.

`_segy_layout` finds the traces, and this file interprets their headers. A file that obsdeck wrote says so in its text
header. Only then are its shot times, its lines and its counts of missing and clipped samples read.
"""

import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyproj

from obsdeck.basics._time import DAY, SECOND
from obsdeck.basics._types import Array
from shipboard.experiment._gather import Gather, Headers
from shipboard.experiment._tables import NO_TIME, shot_label
from shipboard.formats.traces import _segy_layout as segy
from shipboard.formats.traces._segy_layout import Layout, binary_field, find_layout
from shipboard.formats.traces._segy_writer import LINE_SOURCE, LINES_CARD, REDATUMED, RESTARTING

# The FDSN channel, with its band unknown, for each trace identification code that names a sensor.
_CHANNEL_BY_KIND = {11: "?DH", 12: "?HZ", 13: "?H2", 14: "?H1", 15: "?HZ", 16: "?HT", 17: "?HR"}
_STATION_AND_CHANNEL = re.compile(r"(?P<station>.+)\.(?P<channel>[A-Z](?:DH|H[Z12NE]))")  # as a file's name
_FEET_CODE = 2  # the binary header's unit of length
_FOOT_M = 0.3048
_EBCDIC_C = 0xC3  # a text header begins with the letter C
_OFFSET_ROUNDING_M = 1  # the offset field is whole metres
_INTERVAL_ROUNDING_US = 1  # and the old interval fields are whole microseconds
_LONGEST_INTERVAL_US = 1e8
_TIME_SCALARS = 10, 100, 1000, 10_000  # any other value in that field is not a scalar


def scaled(values: Array, scalar: Array) -> Array:
    """Applies SEG-Y's scalars, one for each row: a positive one multiplies, a negative one divides, and 0 means 1."""
    scalar = scalar.astype(float)
    factor = np.where(scalar < 0, -1 / np.minimum(scalar, -1), np.maximum(scalar, 1))
    return np.asarray((values.T * factor).T)


def _station_name(text: str, path: Path) -> str:
    """A receiver gather's station, from our text header or else from the file's name."""
    stated = re.search(r"STATION: (\S+)", text)
    if stated and "OBSDECK" in text:
        return unquote(stated[1])
    in_name = _STATION_AND_CHANNEL.fullmatch(path.stem)
    return in_name["station"] if in_name else path.stem


def _channel_code(traces: Array, text: str, path: Path, ours: bool) -> str:
    """The FDSN channel, from our text header, from the trace identification code, or else from the file's name."""
    stated = re.search(r"CHANNEL: (\S+)", text)
    if stated and ours:
        return unquote(stated[1])
    kind = int(traces["kind"].max())
    if kind in _CHANNEL_BY_KIND:
        return _CHANNEL_BY_KIND[kind]
    in_name = _STATION_AND_CHANNEL.fullmatch(path.stem)
    return in_name["channel"] if in_name else ""


def _shots_and_stations(traces: Array, text: str, path: Path) -> tuple[Array, Array]:
    """The names of each trace's shot and station. Shots are numbered by whichever of two fields varies more."""
    shots = max((traces["record"], traces["point"]), key=lambda numbers: (len(np.unique(numbers)), numbers.any()))
    stations = np.full(len(traces), _station_name(text, path), object)
    if LINES_CARD not in text:  # in a receiver gather of several lines, shot numbers may well repeat
        shot_count = len(np.unique(shots))
        channel_count = len(np.unique(traces["channel"]))
        if 2 * shot_count <= len(traces) <= channel_count * shot_count:  # many receivers for each shot
            stations = traces["channel"].astype(str).astype(object)
        elif len(traces) > 1 and not np.ptp(shots):  # the shots were never numbered
            shots = np.arange(len(traces)) + 1
    return shots.astype(str).astype(object), stations


def _positions(traces: Array, unit_m: float) -> tuple[Array, bool]:
    """Rows of the source's x and y and the receiver's, and whether they are degrees. If not, they are metres."""
    units = int(traces["units"][0])
    stored = scaled(traces["positions"], traces["scalar"])
    lengths_m = stored * unit_m
    if units == segy.ARC_SECONDS:
        degrees = stored * (1 / 3600)
    elif units == segy.DEGREES:
        degrees = stored
    elif units == segy.DEGREES_MINUTES_SECONDS:
        dddmmss = np.abs(lengths_m) / unit_m
        degrees = np.sign(lengths_m) * (dddmmss // 10_000 + dddmmss // 100 % 100 / 60 + dddmmss % 100 / 3600)
    else:
        return lengths_m, False
    latitudes = degrees[:, 1::2]
    if (np.abs(latitudes) <= 90).all():
        return degrees, True
    return lengths_m, False  # they cannot be angles, whatever the header says


def _offsets_m(traces: Array, unit_m: float, positions: Array, geographic: bool) -> Array:
    """The stated offsets, refined from the positions where the two agree. If none is stated, the positions' ranges."""
    if geographic:
        _, _, distances_m = pyproj.Geod(ellps="WGS84").inv(*positions.T.tolist())
        range_m = np.array(distances_m)
    else:
        range_m = np.hypot(*(positions[:, :2] - positions[:, 2:]).T)
    stated_m = traces["offset"] * unit_m
    if not stated_m.any():
        return range_m if positions.any() else np.full(len(traces), np.nan)
    agree = np.abs(range_m - np.abs(stated_m)) <= _OFFSET_ROUNDING_M
    return np.asarray(np.where(agree, np.copysign(range_m, stated_m), stated_m))


def trace_geometry(traces: Array, unit_m: float) -> tuple[Array, Array, Array, bool]:
    """Each trace's offset, source and receiver, as in `Headers`, and whether positions are longitude and latitude.

    `unit_m` is the file's unit of length. A receiver's depth comes from its elevation, or else is the water's.
    """
    positions, geographic = _positions(traces, unit_m)
    offset_m = _offsets_m(traces, unit_m, positions, geographic)
    if not positions.any():
        positions = np.full_like(positions, np.nan)

    def vertical_m(name: str) -> Array:
        return scaled(traces[name], traces["depth_scalar"]) * unit_m

    source_depth_m = np.abs(vertical_m("source_depth"))
    elevation_m = vertical_m("elevation")
    water_m = np.abs(vertical_m("receiver_water"))
    water_m[water_m == 0] = np.nan
    receiver_depth_m = np.where(elevation_m < 0, -elevation_m, water_m)
    source = np.column_stack([positions[:, :2], source_depth_m])
    receiver = np.column_stack([positions[:, 2:], receiver_depth_m])
    return offset_m, source, receiver, geographic


def sample_interval_s(layout: Layout) -> float:
    """The sample interval, or 0 if none is stated.

    The first trace's header is believed before the binary header, which is often copied from another file. Revision 2's
    exact interval is taken if it agrees with that.
    """
    interval_us = float(layout.traces["interval"][0] or binary_field(layout.head, layout.order, "H", segy.INTERVAL_AT))
    exact_us = float(binary_field(layout.head, layout.order, "d", segy.EXACT_INTERVAL_AT))
    is_revision_2 = 2 in layout.head[segy.REVISION_AT : segy.REVISION_AT + 2]
    agrees = not interval_us or abs(exact_us - interval_us) <= _INTERVAL_ROUNDING_US
    if is_revision_2 and 0 < exact_us < _LONGEST_INTERVAL_US and agrees:
        return exact_us / 1e6
    return interval_us / 1e6


def _shot_times_ns(traces: Array) -> Array:
    """The UTC time of each trace's shot, in a file that obsdeck wrote."""
    year, day, hour, minute, second = traces["clock"].astype(np.int64).T
    new_year_days = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
    seconds = hour * 3600 + minute * 60 + second
    microseconds = traces["microseconds"].astype(np.int64)
    time_ns = (new_year_days + day - 1) * DAY + seconds * SECOND + microseconds * 1000
    return np.where(year > 0, time_ns, NO_TIME)


def _with_lines(headers: Headers, traces: Array, text: str) -> Headers:
    """The headers with each trace's line, in a file that obsdeck wrote. Its last cards list the lines' names."""
    card_starts = range(0, segy.FREE_CARDS * segy.CARD_COLUMNS, segy.CARD_COLUMNS)
    cards = [text[start + 4 : start + segy.CARD_COLUMNS] for start in card_starts]
    heading = next((index for index, card in enumerate(cards) if card.startswith(LINES_CARD)), None)
    if heading is None:
        return headers
    quoted_names = " ".join(cards[heading + 1 :]).split()
    names = np.array(["", *map(unquote, quoted_names)], object)  # the line number 0 is no line
    is_listed = (traces["line"] > 0) & (traces["line"] < len(names))
    lines = names[np.where(is_listed, traces["line"], 0)]
    if RESTARTING not in cards[heading]:
        return replace(headers, line=lines)
    shots = [shot_label(line, str(number)) for line, number in zip(lines, traces["record"], strict=True)]
    return replace(headers, line=lines, shot=np.array(shots, object))


def header_text(layout: Layout) -> str:
    """The text header, decoded from EBCDIC or from ASCII."""
    encoding = "cp037" if layout.head[0] == _EBCDIC_C else "latin-1"
    return layout.head[: segy.TEXT_HEADER_BYTES].decode(encoding)


def length_unit_m(layout: Layout) -> float:
    """The file's unit of length, in metres."""
    in_feet = binary_field(layout.head, layout.order, "H", segy.LENGTH_UNIT_AT) == _FEET_CODE
    return _FOOT_M if in_feet else 1.0


def first_sample_s(layout: Layout) -> Array:
    """The time of each trace's first sample after its shot."""
    scalar = layout.traces["time_scalar"]
    is_segy = any(layout.head)  # Seismic Unix has no scalar there
    is_scalar = np.isin(np.abs(scalar), _TIME_SCALARS) & is_segy
    return scaled(layout.traces["delay"], np.where(is_scalar, scalar, 1)) / 1000


def read_segy(
    path: Path, sample_format: str | None = None, length: int | None = None, with_samples: bool = True
) -> Gather:
    """Reads a SEG-Y or Seismic Unix file as a gather. Dead traces, and samples that are not finite, are zeros.

    `sample_format` and `length` override the headers, as in `find_layout`.
    """
    layout = find_layout(path, sample_format, length)
    traces = layout.traces
    count = len(traces)
    text = header_text(layout)
    ours = "WRITTEN BY OBSDECK" in text
    shots, stations = _shots_and_stations(traces, text, path)
    offset_m, source, receiver, geographic = trace_geometry(traces, length_unit_m(layout))
    headers = Headers(
        shot=shots,
        station=stations,
        start_s=first_sample_s(layout),
        offset_m=offset_m,
        source=source,
        receiver=receiver,
        shot_ns=_shot_times_ns(traces) if ours else np.full(count, NO_TIME),
        missing_samples=np.array(traces["missing"], np.int64) if ours else np.zeros(count, np.int64),
        clipped_samples=np.array(traces["clipped"], np.int64) if ours else np.zeros(count, np.int64),
    )
    if ours:
        headers = _with_lines(headers, traces, text)

    samples = layout.samples() if with_samples else np.zeros((count, 0), np.float32)
    is_dead = traces["kind"] == segy.DEAD_TRACE
    samples[~np.isfinite(samples) | is_dead[:, None]] = 0
    warnings = []
    if layout.mislabelled:
        warnings.append(
            f"{path} names the wrong kind of float, and was read as the other; --sample-format overrides that."
        )
    return Gather(
        samples=samples,
        interval_s=sample_interval_s(layout),
        headers=headers,
        channel=_channel_code(traces, text, path, ours),
        geographic=geographic,
        warnings=tuple(warnings),
        line_source=LINE_SOURCE in text,
        redatumed=REDATUMED in text,
    )
