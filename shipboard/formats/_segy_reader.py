"""Reads SEG-Y and Seismic Unix as found in the field."""

import re
import struct
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyproj

from obsdeck._time import DAY, SECOND
from obsdeck._types import Array
from shipboard._experiment import NO_TIME, shot_label
from shipboard.formats._segy_layout import EXACT_INTERVAL_AT, REVISION_AT, Layout, find_layout
from shipboard.formats._segy_writer import LINE_SOURCE, LINES_CARD, REDATUMED, RESTARTING
from shipboard.gathers._gather import Gather, Headers

_CHANNEL_BY_CODE = {11: "?DH", 12: "?HZ", 13: "?H2", 14: "?H1", 15: "?HZ", 16: "?HT", 17: "?HR"}
_NAMED = re.compile(r"(?P<station>.+)\.(?P<channel>[A-Z](?:DH|H[Z12NE]))")
_FOOT_M = 0.3048


def scaled(values: Array, scalar: Array) -> Array:
    scalar = scalar.astype(float)
    return np.asarray((values.T * np.where(scalar < 0, -1 / np.minimum(scalar, -1), np.maximum(scalar, 1))).T)


def _station_of(path: Path) -> str:
    return named["station"] if (named := _NAMED.fullmatch(path.stem)) else path.stem


def _names(traces: Array, text: str, path: Path) -> tuple[Array, Array]:
    """Shot and station of each trace."""
    shots = max((traces["record"], traces["point"]), key=lambda numbers: (len(np.unique(numbers)), numbers.any()))
    match = re.search(r"STATION: (\S+)", text) if "OBSDECK" in text else None
    stations = np.full(len(traces), unquote(match[1]) if match else _station_of(path), object)
    if LINES_CARD in text:
        return shots.astype(str).astype(object), stations
    if len(np.unique(shots)) * 2 <= len(traces) and len(np.unique(traces["channel"])) * len(np.unique(shots)) >= len(
        traces
    ):
        stations = traces["channel"].astype(str).astype(object)  # many receivers for each shot
    elif len(traces) > 1 and not np.ptp(shots):
        shots = np.arange(len(traces)) + 1
    return shots.astype(str).astype(object), stations


def trace_geometry(traces: Array, unit_m: float) -> tuple[Array, Array, Array, bool]:
    """Offset, source, receiver, and whether those are longitude and latitude."""
    units = int(traces["units"][0])
    ends = scaled(traces["positions"], traces["scalar"]) * {2: 1 / 3600, 3: 1.0}.get(units, unit_m)
    if units == 4:  # degrees, minutes and seconds as DDDMMSS
        size = np.abs(ends) / unit_m
        ends = np.sign(ends) * (size // 10_000 + size // 100 % 100 / 60 + size % 100 / 3600)
    geographic = units in (2, 3, 4) and bool((np.abs(ends[:, 1::2]) <= 90).all())
    ends = ends if geographic else scaled(traces["positions"], traces["scalar"]) * unit_m
    if geographic:
        range_m = np.array(pyproj.Geod(ellps="WGS84").inv(*(column.tolist() for column in ends.T))[2])
    else:
        range_m = np.hypot(*(ends[:, :2] - ends[:, 2:]).T)
    offset_m = traces["offset"] * unit_m
    if not offset_m.any():
        offset_m = range_m if ends.any() else np.full(len(traces), np.nan)
    else:  # the offset field is whole metres, so the positions are finer where the two agree
        offset_m = np.where(np.abs(range_m - np.abs(offset_m)) <= 1, np.copysign(range_m, offset_m), offset_m)
    source_m, elevation_m, water_m = (
        scaled(traces[name], traces["depth_scalar"]) * unit_m
        for name in ("source_depth", "elevation", "receiver_water")
    )
    receiver_m = np.where(elevation_m < 0, -elevation_m, np.where(water_m != 0, np.abs(water_m), np.nan))
    ends = ends if ends.any() else ends * np.nan
    return (
        offset_m,
        np.column_stack([ends[:, :2], np.abs(source_m)]),
        np.column_stack([ends[:, 2:], receiver_m]),
        geographic,
    )


def sample_interval_s(layout: Layout) -> float:
    """The traces' own word first, since binary headers are often copied from another file. 0 if there is none."""
    interval_us = float(layout.traces["interval"][0] or struct.unpack_from(layout.order + "H", layout.head, 3216)[0])
    exact_us = struct.unpack_from(layout.order + "d", layout.head, EXACT_INTERVAL_AT)[0]
    revision_2 = 2 in layout.head[REVISION_AT : REVISION_AT + 2]
    return (
        exact_us
        if revision_2 and 0 < exact_us < 1e8 and (abs(exact_us - interval_us) <= 1 or not interval_us)
        else interval_us
    ) / 1e6


def _shot_ns(traces: Array) -> Array:
    """Of a file of our own."""
    year, day, hour, minute, second = traces["clock"].astype(np.int64).T
    days = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) + day - 1
    time_ns = (
        days * DAY + (hour * 3600 + minute * 60 + second) * SECOND + traces["microseconds"].astype(np.int64) * 1000
    )
    return np.where(year > 0, time_ns, NO_TIME)


def _with_lines(headers: Headers, traces: Array, text: str) -> Headers:
    """Of a file of our own, whose text header lists the lines in its last cards."""
    cards = [text[first + 4 : first + 80] for first in range(0, 38 * 80, 80)]
    first = next((number for number, card in enumerate(cards) if card.startswith(LINES_CARD)), None)
    if first is None:
        return headers
    names = np.array(["", *map(unquote, " ".join(cards[first + 1 :]).split())], object)
    lines = names[np.where((traces["line"] > 0) & (traces["line"] < len(names)), traces["line"], 0)]
    if RESTARTING not in cards[first]:
        return replace(headers, line=lines)
    shots = [shot_label(line, str(number)) for line, number in zip(lines, traces["record"], strict=True)]
    return replace(headers, line=lines, shot=np.array(shots, object))


def header_text(layout: Layout) -> str:
    return layout.head[:3200].decode("cp037" if layout.head[0] == 0xC3 else "latin-1")


def length_unit_m(layout: Layout) -> float:
    return _FOOT_M if struct.unpack_from(layout.order + "H", layout.head, 3254)[0] == 2 else 1.0


def first_sample_s(layout: Layout) -> Array:
    scalar = layout.traces["time_scalar"]
    stated = np.isin(np.abs(scalar), (10, 100, 1000, 10_000)) & any(layout.head)
    return scaled(layout.traces["delay"], np.where(stated, scalar, 1)) / 1000


def read_segy(
    path: Path, sample_format: str | None = None, length: int | None = None, with_samples: bool = True
) -> Gather:
    layout = find_layout(path, sample_format, length)
    traces, text, start_s = layout.traces, header_text(layout), first_sample_s(layout)
    ours = "WRITTEN BY OBSDECK" in text
    channel = re.search(r"CHANNEL: (\S+)", text) if ours else None
    offset_m, source, receiver, geographic = trace_geometry(traces, length_unit_m(layout))
    marks = (np.array(traces[name], np.int64) * ours for name in ("missing", "clipped"))
    shot_ns = _shot_ns(traces) if ours else np.full(len(traces), NO_TIME)
    headers = Headers(*_names(traces, text, path), start_s, offset_m, source, receiver, shot_ns, *marks)
    headers = _with_lines(headers, traces, text) if ours else headers
    samples = layout.samples() if with_samples else np.zeros((len(traces), 0), np.float32)
    samples[~np.isfinite(samples) | (traces["kind"] == 2)[:, None]] = 0
    name = unquote(channel[1]) if channel else _CHANNEL_BY_CODE.get(int(traces["kind"].max()), "")
    if not name and (named := _NAMED.fullmatch(path.stem)):
        name = named["channel"]
    notes = (f"{path} names the wrong kind of float, and was read as the other; --sample-format overrides that.",)
    said = LINE_SOURCE in text, REDATUMED in text
    return Gather(samples, sample_interval_s(layout), headers, name, geographic, notes * layout.mislabelled, *said)
