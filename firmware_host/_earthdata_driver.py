"""Host side of the Earth Data PS6-24 stream."""

from firmware_host import _earthdata as wire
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
from firmware_host._reorder import Reorder
from obsdeck._errors import InputError
from obsdeck._time import SECOND

_FURTHEST_BACK_S = 1800
_PLAIN_TRIES = 4


class EarthDataDigitizer(Digitizer):
    """The unit streams unasked, and its rate and gain are set with the maker's own program."""

    def __init__(self, setup: DigitizerSetup) -> None:
        super().__init__(setup)
        if len(set(setup.rates_hz)) > 1 or len(setup.rates_hz) > 6 or setup.rates_hz[0] > 3000:
            raise InputError("an Earth Data unit has up to 6 channels, all at one rate of up to 3000 Hz")
        if set(setup.gains) != {1}:
            raise InputError("an Earth Data unit's gain cannot be set from here; leave gain out")
        self.full_scale = 2 ** (min(setup.bits, 24) - 1)
        self._decoder = wire.Decoder()
        self._order: Reorder[wire.Packet] = Reorder(retry_s=2.0, tries=10)
        self._epoch: int | None = None  # time less counter, which only a reboot or a step of the clock changes
        self._resume_ns: int | None = None
        self._latest = 0

    def bytes_per_second(self) -> float:
        return sum(self.setup.rates_hz) * self.setup.bits // 8 + wire.FRAMING_BYTES

    def start(self, resume_ns: int | None) -> list[DigitizerEvent]:
        self._resume_ns = resume_ns
        return []

    def drain(self) -> list[DigitizerEvent]:
        return self._samples(self._order.drain())

    def feed(self, data: bytes, now_s: float) -> list[DigitizerEvent]:
        events: list[DigitizerEvent] = []
        for packet in self._decoder.feed(data):
            if packet.second - packet.counter != self._epoch:
                events += self._new_series(packet)
            if packet.second > self._latest:
                self._latest, locked = packet.second, packet.last_fix_counter == packet.counter
                clock_ns = (packet.true_second + 1) * SECOND
                events.append(Health(packet.supply_v, packet.temperature_c, locked, clock_ns))
            events += self._samples(self._order.push(packet.second, packet, now_s))
        if self._decoder.problem:
            events.append(Notice(self._decoder.problem, alarm=True))
            self._decoder.problem = ""
        return events

    def _new_series(self, packet: wire.Packet) -> list[DigitizerEvent]:
        events = self.drain()
        if self._epoch is not None:
            events.append(Notice("the digitizer restarted, or its clock stepped"))
        elif self._resume_ns is not None:
            behind_s = packet.true_second - self._resume_ns // SECOND
            self._order.expected = packet.second - max(min(behind_s, packet.counter, _FURTHEST_BACK_S), 0)
        self._epoch, self._latest = packet.second - packet.counter, 0
        return events

    def tick(self, now_s: float) -> list[DigitizerEvent]:
        missing, released = self._order.request(now_s)
        if missing is None:
            return self._samples(released)
        # The start of a long gap may have left the unit's buffer, so later requests ask for less and less of it.
        wanted = max(len(missing) >> max(self._order.asked - _PLAIN_TRIES, 0), 1)
        return [Send(wire.resend_request(missing.stop - wanted))]

    @staticmethod
    def _samples(packets: list[wire.Packet]) -> list[DigitizerEvent]:
        return [
            Samples(channel, p.true_second * SECOND, len(counts), counts, p.true_second * SECOND < EARLIEST_NS)
            for p in packets
            for channel, counts in enumerate(p.counts)
        ]
