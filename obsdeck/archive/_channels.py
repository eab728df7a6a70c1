"""FDSN channel codes, following the marine seismology conventions.

A code has three letters. The first is the band, by sample rate and by the sensor's corner period. The second is the
kind of sensor: H for a seismometer, N for an accelerometer and D for pressure. The third is the component or, for
pressure, the kind of gauge. So a hydrophone at 128 Hz is EDH.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from obsdeck.cruise._cruise import PRESSURE_SENSORS, Channel

# The lowest rate of each band in Hz, its letter for short-period sensors, and its letter for broadband ones.
_BANDS = (
    (1000, "G", "F"),
    (250, "D", "C"),
    (80, "E", "H"),
    (10, "S", "B"),
    (1.01, "M", "M"),
    (0.5, "L", "L"),
    (0.05, "V", "V"),
    (0, "U", "U"),
)
_BROADBAND_CORNER_HZ = 0.1  # a sensor with a corner period of 10 s or more is broadband
_SHORT_PERIOD_SENSORS = ("geophone", "hydrophone")  # unless a corner frequency is given

HEALTH_PERIOD_S = 10  # the sample interval of the state-of-health channels
# Code, counts per unit, and unit. The clock reads 0 when questionable, 50 when free-running and 100 when locked to GPS.
HEALTH_CHANNELS = {
    "battery": ("VEP", 1000.0, "V"),
    "temperature": ("VKI", 100.0, "degC"),
    "disk": ("VYD", 1e-6, "byte"),
    "clock": ("VCQ", 1.0, "percent"),
}
_HEALTH_CODES = {code for code, _, _ in HEALTH_CHANNELS.values()}


class StreamId(NamedTuple):
    """The four codes that name a channel of one station, as in XX.OBS01.00.EDH."""

    network: str
    station: str
    location: str
    channel: str

    def __str__(self) -> str:
        return ".".join(self)

    @property
    def short(self) -> str:
        """A name that is just enough to tell it from the other channels of its station."""
        return self.channel if self.location in ("", "00") else f"{self.location}.{self.channel}"


def band_code(rate_hz: float, broadband: bool) -> str:
    """Return the first letter of a channel code."""
    _, short_period_letter, broadband_letter = next(band for band in _BANDS if rate_hz >= band[0])
    return broadband_letter if broadband else short_period_letter


def channel_code(channel: Channel, rate_hz: float) -> str:
    """Build the three-letter code of a channel in the cruise file."""
    if channel.corner_hz is not None:
        broadband = channel.corner_hz <= _BROADBAND_CORNER_HZ
    else:
        broadband = channel.sensor not in _SHORT_PERIOD_SENSORS
    band = band_code(rate_hz, broadband)
    if channel.sensor in PRESSURE_SENSORS:
        return f"{band}D{PRESSURE_SENSORS[channel.sensor]}"
    instrument = "N" if channel.sensor == "accelerometer" else "H"
    return f"{band}{instrument}{channel.component}"


def stream_ids(network: str, station: str, channels: Sequence[Channel], rates_hz: Sequence[float]) -> list[StreamId]:
    """Name a station's channels. Those that share a code are told apart by location: 00, 01 and so on."""
    seen: Counter[str] = Counter()
    streams = []
    for channel, rate_hz in zip(channels, rates_hz, strict=True):
        code = channel_code(channel, rate_hz)
        streams.append(StreamId(network, station, f"{seen[code]:02d}", code))
        seen[code] += 1
    return streams


def is_health(stream: StreamId) -> bool:
    return stream.channel in _HEALTH_CODES
