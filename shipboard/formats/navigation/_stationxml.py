"""Writes StationXML, with the FDSN's conventions for marine stations."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from obspy import UTCDateTime
from obspy.core import inventory

from obsdeck import __version__
from obsdeck.archive._channels import StreamId
from obsdeck.basics._time import format_time
from obsdeck.basics._types import Array
from obsdeck.cruise._cruise import Channel
from shipboard.experiment._drift import Drift

_UNITS = {"D": "Pa", "H": "m/s", "N": "m/s**2"}  # by the instrument letter of a channel's code
_METRES_PER_DEGREE = 111_200
_SMALLEST_COSINE = 1e-6  # guards a division at the poles
# The sensitivity is stated in the pass band: this far above the corner, but within the next two limits.
_REFERENCE_OVER_CORNER = 10
_LOWEST_REFERENCE_HZ = 1.0
_RATE_OVER_HIGHEST_REFERENCE = 4
# The azimuth and its sigma, in degrees, of a horizontal that was never oriented. Components 1 and 2 may point anywhere.
_UNORIENTED_DEG = {"1": (0.0, 180.0), "2": (90.0, 180.0), "E": (90.0, None)}


@dataclass(frozen=True)
class ChannelFacts:
    stream: StreamId
    rate_hz: float
    start_ns: int | None
    end_ns: int | None
    settings: Channel | None = None


@dataclass(frozen=True)
class StationFacts:
    """What is known of one deployment."""

    name: str  # of its site
    position: tuple[float, float, float]  # longitude, latitude and depth in metres
    sigma_m: tuple[float, float, float]  # east, north and depth
    channels: list[ChannelFacts]
    clock: Sequence[Drift]
    instrument: str = ""  # the name that its recordings carry
    azimuths_deg: dict[str, tuple[float, float]] = field(default_factory=dict)  # of each horizontal, with its sigma


def _poles(settings: Channel, instrument_letter: str) -> Array:
    """The sensor's poles in rad/s: a damped oscillator's two for a seismometer, and otherwise one at the corner."""
    if not settings.corner_hz:
        return np.zeros(0, complex)
    unit_poles = np.roots([1, 2 * settings.damping, 1]) if instrument_letter == "H" else -np.ones(1)
    return np.asarray(2 * np.pi * settings.corner_hz * unit_poles.astype(complex))


def _response(channel: ChannelFacts) -> inventory.Response | None:
    """The response as one high-pass stage, with a zero at the origin for each pole. None if the sensitivity is unknown.

    The settings' `sensitivity` is counts per unit in the pass band, at a gain of 1.
    """
    settings = channel.settings
    if settings is None or settings.sensitivity is None:
        return None
    instrument_letter = channel.stream.channel[1]
    poles = _poles(settings, instrument_letter)
    reference_hz = max(_REFERENCE_OVER_CORNER * (settings.corner_hz or 0), _LOWEST_REFERENCE_HZ)
    reference_hz = min(reference_hz, channel.rate_hz / _RATE_OVER_HIGHEST_REFERENCE)
    s = 2j * np.pi * reference_hz
    gain_over_pass_band = float(np.abs(np.prod(s / (s - poles))))
    gain = settings.sensitivity * settings.gain * gain_over_pass_band
    stage = inventory.PolesZerosResponseStage(
        stage_sequence_number=1,
        stage_gain=gain,
        stage_gain_frequency=reference_hz,
        input_units=_UNITS[instrument_letter],
        output_units="count",
        pz_transfer_function_type="LAPLACE (RADIANS/SECOND)",
        normalization_frequency=reference_hz,
        zeros=[0j] * len(poles),
        poles=list(poles),
        normalization_factor=1 / gain_over_pass_band,
    )
    sensitivity = inventory.InstrumentSensitivity(gain, reference_hz, _UNITS[instrument_letter], "count")
    return inventory.Response(instrument_sensitivity=sensitivity, response_stages=[stage])


def _clock_comment(drift: Drift) -> inventory.Comment:
    """The comment, in JSON, that describes one unbroken run of the clock."""
    syncs = [
        [format_time(instrument_ns), format_time(reference_ns)]
        for instrument_ns, reference_ns in zip(drift.instrument_ns, drift.reference_ns, strict=True)
    ]
    model = " ".join([drift.model, *map(repr, drift.coefficients)])
    description = {"drift": {"type": model, "reference": "GPS", "syncs_instrument_reference": syncs}}
    return inventory.Comment(json.dumps(description), subject="Clock Correction")


def _uncertainties(sigma: float | None) -> dict[str, float | None]:
    return {"lower_uncertainty": sigma, "upper_uncertainty": sigma}


def _time(time_ns: int | None) -> UTCDateTime | None:
    return None if time_ns is None else UTCDateTime(ns=int(time_ns))


def _position(facts: StationFacts) -> dict[str, Any]:
    """ObsPy's arguments for the position of a station and of each of its channels."""
    longitude, latitude, depth_m = facts.position
    sigma_east_m, sigma_north_m, sigma_depth_m = facts.sigma_m
    sigma_latitude = sigma_north_m / _METRES_PER_DEGREE
    sigma_longitude = sigma_east_m / _METRES_PER_DEGREE / max(np.cos(np.radians(latitude)), _SMALLEST_COSINE)
    return {
        "latitude": inventory.util.Latitude(latitude, **_uncertainties(sigma_latitude)),
        "longitude": inventory.util.Longitude(longitude, **_uncertainties(sigma_longitude)),
        "elevation": inventory.util.Distance(-depth_m, **_uncertainties(sigma_depth_m)),
    }


def _dip_deg(code: str) -> float:
    """A channel's dip, down from the horizontal. Pressure and Z count as up; the 3 of a geophone is positive down."""
    if code[1:2] == "D" or code[2:] == "Z":
        return -90.0
    if code[2:] == "3":
        return 90.0
    return 0.0


def _orientation(code: str, facts: StationFacts) -> dict[str, Any]:
    """ObsPy's arguments for a channel's dip and azimuth. A channel that is not a seismic sensor's has neither."""
    if code[1:2] not in _UNITS:
        return {}
    component = code[2:]
    dip_deg = _dip_deg(code)
    azimuth_deg = 0.0
    sigma_deg = None
    if dip_deg == 0:
        unoriented = _UNORIENTED_DEG.get(component, (0.0, None))
        azimuth_deg, sigma_deg = facts.azimuths_deg.get(component, unoriented)
    return {"dip": dip_deg, "azimuth": inventory.util.Azimuth(azimuth_deg % 360, **_uncertainties(sigma_deg))}


def _channel(channel: ChannelFacts, facts: StationFacts) -> inventory.Channel:
    code = channel.stream.channel
    return inventory.Channel(
        code,
        channel.stream.location,
        **_position(facts),
        **_orientation(code, facts),
        start_date=_time(channel.start_ns),
        end_date=_time(channel.end_ns),
        depth=0.0,
        sample_rate=channel.rate_hz,
        sensor=inventory.Equipment(description=channel.settings.sensor) if channel.settings else None,
        response=_response(channel),
        data_logger=inventory.Equipment(serial_number=facts.instrument) if facts.instrument else None,
    )


def _station(facts: StationFacts) -> inventory.Station:
    starts_ns = [channel.start_ns for channel in facts.channels if channel.start_ns]
    ends_ns = [channel.end_ns for channel in facts.channels if channel.end_ns]
    return inventory.Station(
        facts.name,
        **_position(facts),
        channels=[_channel(channel, facts) for channel in facts.channels],
        water_level=0.0,
        start_date=_time(min(starts_ns, default=None)),
        end_date=_time(max(ends_ns, default=None)),
        comments=[_clock_comment(drift) for drift in facts.clock],
        alternate_code=facts.instrument if facts.instrument not in ("", facts.name) else None,
    )


def write_stationxml(path: Path, network: str, title: str, stations: Sequence[StationFacts]) -> None:
    """Writes each station under the network code of its first channel, or under `network` if it has none."""
    by_network: dict[str, list[inventory.Station]] = {}
    for facts in stations:
        code = facts.channels[0].stream.network if facts.channels else network
        by_network.setdefault(code, []).append(_station(facts))
    title = "".join(letter for letter in title if letter.isprintable())
    networks = [inventory.Network(code, members, description=title) for code, members in by_network.items()]
    document = inventory.Inventory(networks, "obsdeck", module=f"obsdeck {__version__}", module_uri=None)
    document.write(str(path), "STATIONXML")
