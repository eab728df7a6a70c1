"""Host side of a Guralp digitizer's serial stream.

Every frame is answered: with an ACK, or with a NACK that names a block to send again, as `_gcf_order.py` decides. The
driver also watches which streams arrive. Only if one that was asked for does not, it opens the unit's console, and sets
the rates and channels there. Supply voltage, temperature and GPS lock are read from the text of status blocks.
"""

import re

from firmware_host.digitizers import _gcf as wire
from firmware_host.digitizers._digitizer import (
    EARLIEST_NS,
    Digitizer,
    DigitizerEvent,
    DigitizerSetup,
    Health,
    Notice,
    Samples,
    Send,
)
from firmware_host.digitizers._gcf_console import COMPONENTS, Console, commands
from firmware_host.digitizers._gcf_order import GcfOrder
from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND

_STATUS_LASTS_NS = 900 * SECOND  # status is sent only when a block of it is full
_DAMAGE_LASTS_S = 2.0  # the line counts as damaged for this long after bytes that were no frame
_MOST_CONSOLE_VISITS = 2  # after which a missing stream raises an alarm

# The streams are watched for two of the longest blocks, and a little more, before any is judged to be missing.
_WATCHED_SAMPLES = 2000
_WATCH_MARGIN_S = 5

# For the estimate of the load on the link.
_SAMPLES_PER_BLOCK = 200
_BLOCK_OVERHEAD_BYTES = 30  # the frame, the header, and the first and last samples
_SPARE_BYTES_PER_S = 20

# The channel numbers of streams that were not asked for, which depend only on their names.
_FIRST_EXTRA_CHANNEL = 10
_EXTRA_CHANNELS_PER_COMPONENT = 12
_FIRST_OTHER_CHANNEL = 60  # for components other than Z, N, E and X

# Places in a stream's name.
_COMPONENT_AT = 4
_TAP_AT = 5


def _updated_health(health: Health, status_text: str) -> Health:
    """Update what is known of the unit's health from the last line on each subject in a status block."""
    voltages = re.findall(r"supply *: *(\d+\.\d+) *V", status_text)
    temperatures = re.findall(r"Temperature *(-?\d+\.\d+)", status_text)
    gps_lines = re.findall(r"(?im)^.*(?:o/s=|Freq error|GPS |No FIX).*$", status_text)
    gps_lock = health.gps_lock
    if gps_lines:
        has_fix = re.search(r"[23]-?D", gps_lines[-1])
        still_settling = re.search("sync'd|settling", gps_lines[-1])
        gps_lock = bool(has_fix and not still_settling)
    return Health(
        battery_v=float(voltages[-1]) if voltages else health.battery_v,
        temperature_c=float(temperatures[-1]) if temperatures else health.temperature_c,
        gps_lock=gps_lock,
    )


def _wanted_streams(setup: DigitizerSetup) -> list[tuple[str, int]]:
    """Return each channel's component and rate. Raises InputError for a set-up that a GCF digitizer cannot do."""
    channel_count = len(setup.rates_hz)
    components = str(setup.options.get("components", COMPONENTS[:channel_count])).upper()
    wanted = list(zip(components, setup.rates_hz, strict=False))
    one_each = len(components) == channel_count and len(set(wanted)) == channel_count
    if not one_each or not set(components) <= set(COMPONENTS):
        raise InputError('the option components needs one of Z, N, E and X for each channel, such as "XZNE"')
    uncoded_hz = set(setup.rates_hz) - wire.RATE_CODES.keys()
    if uncoded_hz:
        raise InputError(
            f"GCF has no code for {min(uncoded_hz)} Hz; over 250 Hz it has 400, 500, 625, 800, 1000 and 1250"
        )
    if set(setup.gains) != {1}:
        raise InputError("a Guralp digitizer's gain cannot be set from here; leave gain out")
    return wanted


class GcfDigitizer(Digitizer):
    """The driver of a Guralp DM24, or of another digitizer that sends GCF."""

    option_names = ("components", "configure")
    latency_s = 0.01  # the unit waits for each answer

    def __init__(self, setup: DigitizerSetup) -> None:
        super().__init__(setup)
        self._wanted = _wanted_streams(setup)
        self._commands = commands(self._wanted) if setup.options.get("configure", True) else []
        self._decoder = wire.Decoder()
        self._blocks_per_s = sum(max(rate_hz / _SAMPLES_PER_BLOCK, 1) for rate_hz in setup.rates_hz)
        self._order = GcfOrder(self._blocks_per_s)
        self._started = False
        self._seen: set[tuple[str, float]] = set()  # the components and rates that have arrived in this watch
        self._watch_end_ns: int | None = None  # by the unit's clock
        self._console: Console | None = None  # during a visit
        self._console_visits = 0
        self._damaged_until_s = 0.0
        self._last_frame_s = 0.0
        self._health = Health()
        self._health_ns = 0  # the time of the last status block

    def bytes_per_second(self) -> float:
        sample_bytes = 4 if self.setup.bits > 24 else 3
        overhead_bytes = _BLOCK_OVERHEAD_BYTES * self._blocks_per_s
        return sum(self.setup.rates_hz) * sample_bytes + overhead_bytes + _SPARE_BYTES_PER_S

    def start(self, resume_ns: int | None) -> list[DigitizerEvent]:
        self._started = True
        self._order.resume_ns = resume_ns
        return []

    def drain(self) -> list[DigitizerEvent]:
        return self._events(self._order.drain())

    def tick(self, now_s: float) -> list[DigitizerEvent]:
        if self._console:
            return self._talk_to_console(self._console, b"", now_s)
        events = self._events(self._order.expired(now_s))
        last_damage_s = self._damaged_until_s - _DAMAGE_LASTS_S
        if self._last_frame_s < last_damage_s < now_s - _DAMAGE_LASTS_S:
            # Bytes that were no frame, then silence: a damaged answer may have opened the console.
            self._damaged_until_s = now_s + _DAMAGE_LASTS_S
            events.append(Send(b"\r\nGO\r\n"))
        return events

    def _talk_to_console(self, console: Console, data: bytes, now_s: float) -> list[DigitizerEvent]:
        events: list[DigitizerEvent] = []
        line = console.feed(data, now_s)
        if line:
            events.append(Send(line))
        if console.failed:
            events.append(Notice("the console did not answer", alarm=True))
        if not console.lines:
            self._console = None
        return events

    def feed(self, data: bytes, now_s: float) -> list[DigitizerEvent]:
        events = self._talk_to_console(self._console, data, now_s) if self._console else []
        skipped_before = self._decoder.skipped_bytes
        frames = self._decoder.feed(data)
        if self._decoder.skipped_bytes > skipped_before:
            self._damaged_until_s = now_s + _DAMAGE_LASTS_S
        damaged = now_s < self._damaged_until_s
        for sequence, block in frames:
            self._last_frame_s = now_s
            events += self._events(self._order.push(sequence, block, now_s))
            wanted_sequence, released = self._order.request(sequence, damaged, now_s)
            events += self._events(released)
            if wanted_sequence is None:
                events += self._acknowledge(block, now_s)
            else:
                events.append(Send(wire.answer(wire.NACK, block.stream, wanted_sequence)))
        return events

    def _missing_streams(self, block: wire.GcfBlock) -> list[tuple[str, int]]:
        """Note that a block's stream is arriving. If that ends a watch, return the wanted streams not seen in it."""
        if not block.rate_hz or not self._started or self._console:
            return []
        self._seen.add((block.stream[_COMPONENT_AT], block.rate_hz))
        watch_s = _WATCH_MARGIN_S + _WATCHED_SAMPLES // min(self.setup.rates_hz)
        latest_end_ns = block.end_ns + watch_s * SECOND  # which brings the end forward if the clock has gone back
        self._watch_end_ns = min(self._watch_end_ns or latest_end_ns, latest_end_ns)
        if block.end_ns < self._watch_end_ns:
            return []
        missing = sorted(set(self._wanted) - self._seen)
        self._seen = set()
        self._watch_end_ns = None
        return missing

    def _acknowledge(self, block: wire.GcfBlock, now_s: float) -> list[DigitizerEvent]:
        """Answer a frame with an ACK, which also opens the console if streams are missing and that may help."""
        missing = self._missing_streams(block)
        if not missing:
            return [Send(wire.answer(wire.ACK, block.stream))]
        names = ", ".join(f"{component} at {rate_hz} Hz" for component, rate_hz in missing)
        if self._commands and self._console_visits < _MOST_CONSOLE_VISITS:
            self._console = Console(self._commands, now_s)
            self._console_visits += 1
            notice = Notice(f"the digitizer is not sending {names}, so its rates and channels are being set")
            return [notice, Send(wire.answer(wire.ACK, block.stream, wire.CONSOLE))]
        alarm = Notice(f"the digitizer is not sending {names}; new settings may need a reboot", alarm=True)
        return [alarm, Send(wire.answer(wire.ACK, block.stream))]

    def _channel(self, block: wire.GcfBlock) -> int:
        """Return a stream's place in the set-up. One that was not asked for gets a number above 9, from its name."""
        component = block.stream[_COMPONENT_AT]
        tap = int(block.stream[_TAP_AT], 36)
        for channel, stream in enumerate(self._wanted):
            if stream == (component, block.rate_hz):
                return channel
        if component not in COMPONENTS:
            return _FIRST_OTHER_CHANNEL + tap
        first_of_component = _FIRST_EXTRA_CHANNEL + _EXTRA_CHANNELS_PER_COMPONENT * COMPONENTS.index(component)
        return first_of_component + tap % _EXTRA_CHANNELS_PER_COMPONENT

    def _events(self, blocks: list[wire.GcfBlock]) -> list[DigitizerEvent]:
        """Turn each block of samples into a `Health` and a `Samples`. A status block only updates what is known."""
        events: list[DigitizerEvent] = []
        for block in blocks:
            if not block.rate_hz:
                self._health = _updated_health(self._health, block.text)
                self._health_ns = block.start_ns
                continue
            status_is_fresh = abs(block.end_ns - self._health_ns) < _STATUS_LASTS_NS
            health = self._health if status_is_fresh else Health()
            events.append(Health(health.battery_v, health.temperature_c, health.gps_lock, clock_ns=block.end_ns))
            samples = Samples(
                channel=self._channel(block),
                start_ns=block.start_ns,
                rate_hz=block.rate_hz,
                counts=block.counts,
                time_questionable=block.start_ns < EARLIEST_NS,
                resent=block is self._order.resent,
            )
            events.append(samples)
        return events
