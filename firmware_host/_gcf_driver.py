"""Host side of a Guralp digitizer's serial stream."""

import re
from dataclasses import replace

from firmware_host import _gcf as wire
from firmware_host._digitizer import (
    EARLIEST_NS,
    Digitizer,
    DigitizerEvent,
    DigitizerSetup,
    Health,
    Notice,
    Samples,
    Send,
)
from firmware_host._gcf_console import COMPONENTS, Console, commands
from firmware_host._gcf_order import GcfOrder
from obsdeck._errors import InputError
from obsdeck._time import SECOND

_STATUS_LASTS_NS = 900 * SECOND  # status is sent only when a block of it is full
_DAMAGE_LASTS_S = 2.0
_MOST_CONSOLE_VISITS = 2


def _status(text: str, before: Health) -> Health:
    volts, degrees = re.findall(r"supply *: *(\d+\.\d+) *V", text), re.findall(r"Temperature *(-?\d+\.\d+)", text)
    gps = re.findall(r"(?im)^.*(?:o/s=|Freq error|GPS |No FIX).*$", text)
    locked = bool(re.search(r"[23]-?D", gps[-1]) and not re.search("sync'd|settling", gps[-1])) if gps else None
    return Health(
        float(volts[-1]) if volts else before.battery_v,
        float(degrees[-1]) if degrees else before.temperature_c,
        before.gps_lock if locked is None else locked,
    )


class GcfDigitizer(Digitizer):
    """Every frame is answered. The console is entered only if the streams are not those that were asked for."""

    option_names = ("components", "configure")
    latency_s = 0.01  # the unit waits for each answer

    def __init__(self, setup: DigitizerSetup) -> None:
        super().__init__(setup)
        components = str(setup.options.get("components", COMPONENTS[: len(setup.rates_hz)])).upper()
        self._wanted = list(zip(components, setup.rates_hz, strict=False))
        if not len(components) == len(set(self._wanted)) == len(setup.rates_hz) or set(components) - set(COMPONENTS):
            raise InputError('the option components needs one of Z, N, E and X for each channel, such as "XZNE"')
        if unknown := set(setup.rates_hz) - wire.RATE_CODES.keys():
            raise InputError(
                f"GCF has no code for {min(unknown)} Hz; over 250 Hz it has 400, 500, 625, 800, 1000 and 1250"
            )
        if set(setup.gains) != {1}:
            raise InputError("a Guralp digitizer's gain cannot be set from here; leave gain out")
        self._commands = commands(self._wanted) if setup.options.get("configure", True) else []
        self._decoder = wire.Decoder()
        self._blocks_per_s = sum(max(rate_hz / 200, 1) for rate_hz in setup.rates_hz)
        self._order = GcfOrder(self._blocks_per_s)
        self._seen: set[tuple[str, float]] = set()
        self._judge_ns: int | None = None
        self._console: Console | None = None
        self._started, self._visits, self._damaged_until_s = False, 0, 0.0
        self._heard_s = 0.0
        self._health, self._health_ns = Health(), 0

    def bytes_per_second(self) -> float:
        return sum(self.setup.rates_hz) * (4 if self.setup.bits > 24 else 3) + 30 * self._blocks_per_s + 20

    def start(self, resume_ns: int | None) -> list[DigitizerEvent]:
        self._started, self._order.resume_ns = True, resume_ns
        return []

    def drain(self) -> list[DigitizerEvent]:
        return self._events(self._order.drain())

    def tick(self, now_s: float) -> list[DigitizerEvent]:
        if self._console:
            return self._talk(b"", now_s)
        events = self._events(self._order.expired(now_s))
        if self._heard_s < self._damaged_until_s - _DAMAGE_LASTS_S < now_s - _DAMAGE_LASTS_S:
            # Bytes that were no frame, then silence: a damaged answer may have opened the console.
            self._damaged_until_s = now_s + _DAMAGE_LASTS_S
            events.append(Send(b"\r\nGO\r\n"))
        return events

    def _talk(self, data: bytes, now_s: float) -> list[DigitizerEvent]:
        assert self._console
        console, line = self._console, self._console.feed(data, now_s)
        self._console = console if console.lines else None
        return [*([Send(line)] if line else []), *([Notice("the console did not answer", True)] * console.failed)]

    def feed(self, data: bytes, now_s: float) -> list[DigitizerEvent]:
        events = self._talk(data, now_s) if self._console else []
        skipped, frames = self._decoder.skipped_bytes, self._decoder.feed(data)
        if self._decoder.skipped_bytes > skipped:
            self._damaged_until_s = now_s + _DAMAGE_LASTS_S
        for sequence, block in frames:
            self._heard_s = now_s
            events += self._events(self._order.push(sequence, block, now_s))
            wanted, released = self._order.request(sequence, now_s < self._damaged_until_s, now_s)
            events += self._events(released)
            events += (
                self._acknowledge(block, now_s)
                if wanted is None
                else [Send(wire.answer(wire.NACK, block.stream, wanted))]
            )
        return events

    def _acknowledge(self, block: wire.GcfBlock, now_s: float) -> list[DigitizerEvent]:
        events: list[DigitizerEvent] = []
        if block.rate_hz and self._started and not self._console:
            self._seen.add((block.stream[4], block.rate_hz))
            wait_ns = (5 + 2000 // min(self.setup.rates_hz)) * SECOND  # two of the longest blocks
            self._judge_ns = min(self._judge_ns or block.end_ns + wait_ns, block.end_ns + wait_ns)
            if block.end_ns >= self._judge_ns:
                absent, self._seen, self._judge_ns = sorted(set(self._wanted) - self._seen), set(), None
                names = ", ".join(f"{component} at {rate_hz} Hz" for component, rate_hz in absent)
                if absent and self._commands and self._visits < _MOST_CONSOLE_VISITS:
                    self._console, self._visits = Console(self._commands, now_s), self._visits + 1
                    text = f"the digitizer is not sending {names}, so its rates and channels are being set"
                    return [Notice(text), Send(wire.answer(wire.ACK, block.stream, wire.CONSOLE))]
                if absent:
                    events.append(Notice(f"the digitizer is not sending {names}; new settings may need a reboot", True))
        return [*events, Send(wire.answer(wire.ACK, block.stream))]

    def _channel(self, block: wire.GcfBlock) -> int:
        """A stream that was not asked for gets a number above 9 that depends only on its name."""
        component, tap = block.stream[4], int(block.stream[5], 36)
        if (component, block.rate_hz) in self._wanted:
            return self._wanted.index((component, block.rate_hz))  # type: ignore[arg-type]
        return 10 + 12 * COMPONENTS.index(component) + tap % 12 if component in COMPONENTS else 60 + tap

    def _events(self, blocks: list[wire.GcfBlock]) -> list[DigitizerEvent]:
        events: list[DigitizerEvent] = []
        for block in blocks:
            if not block.rate_hz:
                self._health, self._health_ns = _status(block.text, self._health), block.start_ns
                continue
            known = self._health if abs(block.end_ns - self._health_ns) < _STATUS_LASTS_NS else Health()
            events.append(Health(known.battery_v, known.temperature_c, known.gps_lock, block.end_ns))
            unset = block.start_ns < EARLIEST_NS
            samples = Samples(self._channel(block), block.start_ns, block.rate_hz, block.counts, unset)
            events.append(replace(samples, resent=block is self._order.resent))
        return events
