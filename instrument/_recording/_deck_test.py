"""The deck test before launch: listens to a digitizer without recording, and judges channels, disk and battery."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np

from firmware_host.digitizers._digitizer import ClockUnset, Digitizer, DigitizerEvent, Health, Notice, Samples, Send
from firmware_host.links._program import Now, Program
from instrument._recording._recorder import DIGITIZER_PORT
from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block, pack
from obsdeck.basics._time import SECOND, span_ns
from obsdeck.basics._types import Array
from obsdeck.cruise._cruise import Instrument

CLIPPED_SHARE = 0.99  # of full scale, from which a sample counts as clipped
FLAT_COUNTS = 1  # a channel that varies by no more than this is dead

_NOISY_SHARE = 0.02  # of full scale, for the RMS noise
_NOISY_RATIO = 10.0  # times the noise of every like channel, which is one with the same kind of sensor
_QUIET_RATIO = 30.0  # a channel so many times quieter than every like channel seems dead
_LEAST_LIVE_NOISE = 0.5  # counts RMS; a quieter channel is no standard for the others
_LEAST_LIKE_CHANNELS = 2  # that a channel is compared with
_COLD_CAPACITY = 0.8  # of a battery at the seafloor, against its rating
_WORST_BYTES_PER_SAMPLE = 5.0  # on disk, for samples that do not compress
_DISK_MARGIN = 1.25  # on the data rate measured on deck, since shots and storms compress worse
_RECORD_BYTES = 512
_SECONDS_PER_DAY = 86_400


@dataclass(frozen=True)
class Finding:
    subject: str
    verdict: Literal["ok", "warning", "fail"]
    text: str


class Listener(Program):
    """Starts a digitizer and collects what it says. `lost` is why its port is not open, or ""."""

    def __init__(self, driver: Digitizer) -> None:
        super().__init__()
        self.driver = driver
        self.health = Health()
        self.lost = ""
        self.clock_unset = False
        self.samples: dict[int, list[Samples]] = defaultdict(list)  # by channel
        self.alarms: set[str] = set()

    def connected(self, port: str, now: Now) -> None:
        self.lost = ""
        self.take(self.driver.start(None))

    def disconnected(self, port: str, cause: str, now: Now) -> None:
        self.lost = cause

    def received(self, port: str, data: bytes, now: Now) -> None:
        self.take(self.driver.feed(data, now.steady_ns / SECOND))

    def tick(self, now: Now) -> None:
        self.take(self.driver.tick(now.steady_ns / SECOND))

    def take(self, events: list[DigitizerEvent]) -> None:
        for event in events:
            if isinstance(event, Samples):
                self.samples[event.channel].append(event)
            elif isinstance(event, Send):
                self.outbox.append((DIGITIZER_PORT, event.data))
            elif isinstance(event, Health):
                self.health = event
            elif isinstance(event, Notice) and event.alarm:
                self.alarms.add(event.text)
            elif isinstance(event, ClockUnset):
                self.clock_unset = True

    def counts(self, channel: int) -> Array:
        return np.concatenate([block.counts for block in self.samples[channel]]).astype(float)


def _rms_noise(counts: Array) -> float:
    """The RMS about the best-fitting straight line, in counts."""
    if len(counts) <= 2:
        return 0.0
    x = np.linspace(-1, 1, len(counts))
    trend = np.polyval(np.polyfit(x, counts, 1), x)
    return float(np.std(counts - trend))


def _like_noises(index: int, noises: dict[int, float], settings: Instrument) -> list[float]:
    """The noise of the other live channels with this one's kind of sensor, at this one's gain; none if too few."""
    channel = settings.channels[index]
    like_noises = []
    for other_index, noise in noises.items():
        other = settings.channels[other_index]
        if other_index != index and noise > _LEAST_LIVE_NOISE and other.sensor == channel.sensor:
            like_noises.append(noise * channel.gain / other.gain)
    return like_noises if len(like_noises) >= _LEAST_LIKE_CHANNELS else []


def _channel_fault(
    blocks: list[Samples], counts: Array, rate_hz: int, full_scale: int, like_noises: list[float]
) -> str:
    """The first thing that is wrong with a channel, or ""."""
    noise = _rms_noise(counts)
    if blocks[-1].rate_hz != rate_hz:
        return f"is sampled at {blocks[-1].rate_hz:g} Hz, not {rate_hz}"
    clipped = int(np.count_nonzero(np.abs(counts) >= CLIPPED_SHARE * full_scale))
    if clipped:
        return f"is clipped in {clipped} of {len(counts)} samples"
    if np.ptp(counts) <= FLAT_COUNTS:
        return f"is dead: it stays at {counts[0]:.0f}"
    if noise > _NOISY_SHARE * full_scale:
        return f"is noisy: {noise:.0f} counts RMS, {noise / full_scale:.0%} of full scale"
    if like_noises and noise > _NOISY_RATIO * max(like_noises):
        return f"is noisy: {noise:.0f} counts RMS, {noise / max(like_noises):.0f} times the like channels"
    if like_noises and noise < min(like_noises) / _QUIET_RATIO:
        return f"seems dead: {noise:.1f} counts RMS, where the like channels have {min(like_noises):.0f} or more"
    samples_before_last_block = round((blocks[-1].start_ns - blocks[0].start_ns) * rate_hz / SECOND)
    missing = samples_before_last_block + len(blocks[-1].counts) - len(counts)
    if missing > 0:
        return f"lost {missing} samples on the cable"
    return ""


def channel_findings(heard: Listener, settings: Instrument, streams: list[StreamId]) -> list[Finding]:
    """A finding for each channel, in order."""
    noises = {index: _rms_noise(heard.counts(index)) for index in range(len(streams)) if heard.samples[index]}
    findings = []
    for index, (stream, rate_hz) in enumerate(zip(streams, settings.channel_rates(), strict=True)):
        subject = f"{stream.station} {stream.channel}"
        if index not in noises:
            findings.append(Finding(subject, "fail", "sent no samples"))
            continue
        like_noises = _like_noises(index, noises, settings)
        fault = _channel_fault(heard.samples[index], heard.counts(index), rate_hz, heard.driver.full_scale, like_noises)
        if fault:
            findings.append(Finding(subject, "fail", fault))
        else:
            findings.append(Finding(subject, "ok", f"{rate_hz} Hz, {noises[index]:.0f} counts RMS"))
    return findings


def _measured_bytes_per_s(heard: Listener) -> float:
    """The rate at which the samples just heard would fill the disk, as miniSEED."""
    bytes_per_s = 0.0
    for channel, blocks in heard.samples.items():
        if blocks:
            block = Block(StreamId("XX", "X", "", "XXX"), 0, blocks[0].rate_hz, heard.counts(channel))
            packed_bytes = _RECORD_BYTES * len(pack(block, _RECORD_BYTES))
            bytes_per_s += packed_bytes * SECOND / span_ns(len(block.counts), block.rate_hz)
    return bytes_per_s


def disk_finding(station: str, heard: Listener, settings: Instrument, free_bytes: int, days: float | None) -> Finding:
    """Whether `days` of recording fit on the disk: "ok" with no compression, "warning" only with that measured."""
    worst_bytes_per_s = sum(settings.channel_rates()) * _WORST_BYTES_PER_SAMPLE
    likely_bytes_per_s = _measured_bytes_per_s(heard) * _DISK_MARGIN
    likely_bytes_per_s = min(likely_bytes_per_s or worst_bytes_per_s, worst_bytes_per_s)
    likely_days = free_bytes / (_SECONDS_PER_DAY * likely_bytes_per_s)
    least_days = free_bytes / (_SECONDS_PER_DAY * worst_bytes_per_s)

    subject = f"{station} disk"
    text = f"{free_bytes / 1e9:.1f} GB free holds about {likely_days:.0f} days, and at least {least_days:.0f}"
    if days is None:
        return Finding(subject, "warning", f"{text}; give --days, or a stop time, to judge that")
    text += f"; {days:.1f} are planned"
    if least_days >= days:
        return Finding(subject, "ok", text)
    if likely_days >= days:
        return Finding(subject, "warning", text)
    return Finding(subject, "fail", text)


def battery_finding(station: str, volts: float | None, settings: Instrument, days: float | None) -> Finding:
    """Whether the voltage is high enough, and the battery lasts `days` at its capacity in the cold."""
    subject = f"{station} battery"
    reading = "no voltage reported" if volts is None else f"{volts:.1f} V"
    if volts is not None and settings.battery_min_v is not None and volts < settings.battery_min_v:
        return Finding(subject, "fail", f"{reading} is under battery_min_v, {settings.battery_min_v:g}")
    if settings.battery_wh is None or settings.power_w is None or days is None:
        return Finding(subject, "warning", f"{reading}; its life needs battery_wh, power_w and a planned duration")
    life_days = _COLD_CAPACITY * settings.battery_wh / settings.power_w / 24
    text = f"{reading}; lasts {life_days:.0f} days in the cold, and {days:.1f} are planned"
    return Finding(subject, "ok" if life_days >= days else "fail", text)
