"""QuakeML 1.2. ObsPy reads it. It is written here, because ObsPy takes a minute over a few thousand events.

Each event is first described by nested dictionaries, which `_add_element` turns into XML.
"""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._time import format_time
from obsdeck.basics._types import Array
from shipboard.experiment._tables import QuakePicks

_ROOT = "smi:local/obsdeck"  # every public ID begins with this
_HEAD = f"""<?xml version="1.0" encoding="utf-8"?>
<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">
<eventParameters publicID="{_ROOT}/catalogue">
"""
_TAIL = "</eventParameters>\n</q:quakeml>\n"
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f]")
_METRES_PER_DEGREE = 111_195


def _event_name(event: Any) -> str:
    """An ObsPy event's stated name, or else the last part of its ID."""
    stated = [description.text for description in event.event_descriptions if description.type == "earthquake name"]
    if stated and stated[0]:
        return str(stated[0])
    return re.split("[/=]", str(event.resource_id))[-1]


def _event_picks(name: str, event: Any) -> Iterator[tuple[str, str, str, int, float, float]]:
    arrival_phases = {}
    for origin in event.origins:
        for arrival in origin.arrivals:
            arrival_phases[arrival.pick_id] = arrival.phase
    amplitudes = {amplitude.pick_id: amplitude.generic_amplitude for amplitude in event.amplitudes}
    for pick in event.picks:
        if not pick.time or not pick.waveform_id or pick.evaluation_status == "rejected":
            continue
        phase = pick.phase_hint or arrival_phases.get(pick.resource_id) or "?"
        sigma_s = pick.time_errors.uncertainty or np.nan
        amplitude = amplitudes.get(pick.resource_id) or np.nan
        yield name, pick.waveform_id.station_code, phase, pick.time.ns, sigma_s, amplitude


def read_quakeml(path: Path) -> Iterator[tuple[str, str, str, int, float, float]]:
    """Yields a row for each pick that is not rejected, with the fields of `QuakePicks`.

    A pick with no phase takes its arrival's. If the events' names are not all different, they are numbered instead.
    """
    from obspy import read_events

    try:
        with path.open("rb") as file:
            events = read_events(file, "QUAKEML")
    except Exception as error:  # ObsPy raises many kinds
        raise InputError(f"cannot be read as QuakeML ({error})", path, getattr(error, "lineno", None)) from None
    names = [_event_name(event) for event in events]
    if len(set(names)) < len(names):
        names = [str(number) for number in range(1, len(names) + 1)]
    for name, event in zip(names, events, strict=True):
        yield from _event_picks(name, event)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return _CONTROL_CHARACTER.sub(" ", str(value))


def _add_element(parent: ElementTree.Element, tag: str, content: Any) -> None:
    """Adds an element to `parent`, unless its content is a number that is not finite.

    A dictionary holds children, and attributes under names that start with @. A list in it is a repeated child.
    """
    if isinstance(content, float) and not math.isfinite(content):
        return
    element = ElementTree.SubElement(parent, tag)
    if not isinstance(content, dict):
        element.text = _text(content)
        return
    for name, value in content.items():
        if name.startswith("@"):
            element.set(name[1:], _text(value))
        elif isinstance(value, list):
            for item in value:
                _add_element(element, name, item)
        else:
            _add_element(element, name, value)


def _origin(event: Mapping[str, Any], event_id: str, arrivals: list[dict[str, Any]]) -> dict[str, Any]:
    metres_per_degree_east = _METRES_PER_DEGREE * math.cos(math.radians(event["latitude"]))
    return {
        "@publicID": f"{event_id}/origin",
        "time": {"value": event["time"], "uncertainty": event["sigma_time_s"]},
        "latitude": {"value": event["latitude"], "uncertainty": event["sigma_y_m"] / _METRES_PER_DEGREE},
        "longitude": {"value": event["longitude"], "uncertainty": event["sigma_x_m"] / metres_per_degree_east},
        "depth": {"value": event["depth_m"], "uncertainty": event["sigma_depth_m"]},
        "originUncertainty": {
            "preferredDescription": "confidence ellipsoid",
            "confidenceLevel": 95,
            "confidenceEllipsoid": {
                "semiMajorAxisLength": event["major_m"],
                "semiMinorAxisLength": event["minor_m"],
                "semiIntermediateAxisLength": event["intermediate_m"],
                "majorAxisPlunge": event["major_plunge_deg"],
                "majorAxisAzimuth": event["major_azimuth_deg"],
                "majorAxisRotation": event["major_rotation_deg"],
            },
        },
        "quality": {
            "usedPhaseCount": event["p_picks"] + event["s_picks"],
            "standardError": event["rms_s"],
            "azimuthalGap": event["gap_deg"],
        },
        "evaluationMode": "automatic",
        "comment": [{"text": event["doubts"]}] if event["doubts"] else [],
        "arrival": arrivals,
    }


def _pick(event_id: str, picks: QuakePicks, row: int) -> dict[str, Any]:
    return {
        "@publicID": f"{event_id}/pick/{row}",
        "time": {"value": format_time(int(picks.time_ns[row])), "uncertainty": picks.sigma_s[row]},
        "waveformID": {"@networkCode": "", "@stationCode": picks.station[row]},
        "phaseHint": picks.phase[row],
    }


def _arrival(event_id: str, picks: QuakePicks, row: int, residual_s: Array, used: Array) -> dict[str, Any]:
    return {
        "@publicID": f"{event_id}/arrival/{row}",
        "pickID": f"{event_id}/pick/{row}",
        "phase": picks.phase[row],
        "timeResidual": residual_s[row],
        "timeWeight": int(used[row]),
    }


def _event_xml(
    event: Mapping[str, Any], event_id: str, picks: list[dict[str, Any]], arrivals: list[dict[str, Any]]
) -> str:
    magnitudes = []
    if math.isfinite(event["magnitude"]):
        magnitudes.append({"@publicID": f"{event_id}/magnitude", "mag": {"value": event["magnitude"]}, "type": "Mrel"})
    content = {
        "@publicID": event_id,
        "type": "earthquake",
        "description": {"text": event["event"], "type": "earthquake name"},
        "preferredOriginID": f"{event_id}/origin",
        "origin": _origin(event, event_id, arrivals),
        "magnitude": magnitudes,
        "pick": picks,
    }
    holder = ElementTree.Element("")
    _add_element(holder, "event", content)
    return ElementTree.tostring(holder[0], "unicode")


def write_quakeml(path: Path, events: Mapping[str, Any], picks: QuakePicks, residual_s: Array, used: Array) -> None:
    """Writes a catalogue. `events` has the columns of events.csv, and the picks are grouped by event, in its order."""
    changes = np.flatnonzero(picks.event[1:] != picks.event[:-1]) + 1
    firsts = np.append(0, changes)
    stops = np.append(changes, len(picks))
    with path.open("w", encoding="utf-8") as file:
        file.write(_HEAD)
        for index, (first, stop) in enumerate(zip(firsts, stops, strict=True)):
            event = {name: column[index] for name, column in events.items()}
            event_id = f"{_ROOT}/{index + 1}"
            event_picks = [_pick(event_id, picks, row) for row in range(first, stop)]
            arrivals = [_arrival(event_id, picks, row, residual_s, used) for row in range(first, stop)]
            file.write(_event_xml(event, event_id, event_picks, arrivals) + "\n")
        file.write(_TAIL)
