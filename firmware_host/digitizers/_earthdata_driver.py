"""Host side of the Earth Data PS6-24 stream.

The unit streams unasked, and its rate and gain are set with the maker's own program. So the driver only puts the
packets in order by their second, and asks for the missing ones again.
"""

from firmware_host.digitizers import _earthdata as wire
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
from firmware_host.digitizers._reorder import Reorder
from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND

_HIGHEST_RATE_HZ = 3000
_CONVERTER_BITS = 24  # whatever the word length on the wire
_RESEND_WAIT_S = 2.0  # between requests for a gap
_RESEND_TRIES = 10  # before a gap is given up
_WHOLE_GAP_TRIES = 4  # after which each request asks for half as much of it
_FURTHEST_BACK_S = 1800  # the most that is asked for after the recorder restarts


def _samples(packets: list[wire.Packet]) -> list[DigitizerEvent]:
    events: list[DigitizerEvent] = []
    for packet in packets:
        start_ns = packet.true_second * SECOND
        for channel, counts in enumerate(packet.counts):
            rate_hz = len(counts)  # since a packet lasts a second
            events.append(Samples(channel, start_ns, rate_hz, counts, time_questionable=start_ns < EARLIEST_NS))
    return events


def _health(packet: wire.Packet) -> Health:
    return Health(
        battery_v=packet.supply_v,
        temperature_c=packet.temperature_c,
        gps_lock=packet.last_fix_counter == packet.counter,
        clock_ns=(packet.true_second + 1) * SECOND,  # a packet is sent once its second is over
    )


class EarthDataDigitizer(Digitizer):
    """The driver of an Earth Data PS6-24."""

    def __init__(self, setup: DigitizerSetup) -> None:
        super().__init__(setup)
        rates_hz = setup.rates_hz
        if len(set(rates_hz)) > 1 or len(rates_hz) > wire.MOST_CHANNELS or rates_hz[0] > _HIGHEST_RATE_HZ:
            raise InputError(
                f"an Earth Data unit has up to {wire.MOST_CHANNELS} channels, "
                f"all at one rate of up to {_HIGHEST_RATE_HZ} Hz"
            )
        if set(setup.gains) != {1}:
            raise InputError("an Earth Data unit's gain cannot be set from here; leave gain out")
        self.full_scale = 2 ** (min(setup.bits, _CONVERTER_BITS) - 1)
        self._decoder = wire.Decoder()
        self._order: Reorder[wire.Packet] = Reorder(_RESEND_WAIT_S, _RESEND_TRIES)
        self._epoch: int | None = None  # time less counter, which only a reboot or a step of the clock changes
        self._resume_ns: int | None = None
        self._newest_second = 0

    def bytes_per_second(self) -> float:
        return sum(self.setup.rates_hz) * self.setup.bits // 8 + wire.FRAMING_BYTES

    def start(self, resume_ns: int | None) -> list[DigitizerEvent]:
        self._resume_ns = resume_ns
        return []

    def drain(self) -> list[DigitizerEvent]:
        return _samples(self._order.drain())

    def feed(self, data: bytes, now_s: float) -> list[DigitizerEvent]:
        events: list[DigitizerEvent] = []
        for packet in self._decoder.feed(data):
            if packet.second - packet.counter != self._epoch:
                events += self._begin_series(packet)
            if packet.second > self._newest_second:  # a resent packet says nothing of the present
                self._newest_second = packet.second
                events.append(_health(packet))
            events += _samples(self._order.push(packet.second, packet, now_s))
        if self._decoder.problem:
            events.append(Notice(self._decoder.problem, alarm=True))
            self._decoder.problem = ""
        return events

    def _begin_series(self, packet: wire.Packet) -> list[DigitizerEvent]:
        """Start afresh at a packet with a new epoch. At the very first, go back to where the archive ends."""
        events = self.drain()
        if self._epoch is not None:
            events.append(Notice("the digitizer restarted, or its clock stepped"))
        elif self._resume_ns is not None:
            behind_s = packet.true_second - self._resume_ns // SECOND
            back_s = min(behind_s, packet.counter, _FURTHEST_BACK_S)
            self._order.expected = packet.second - max(back_s, 0)
        self._epoch = packet.second - packet.counter
        self._newest_second = 0
        return events

    def tick(self, now_s: float) -> list[DigitizerEvent]:
        missing, released = self._order.request(now_s)
        if missing is None:
            return _samples(released)
        # The start of a long gap may have left the unit's buffer, so later requests ask for less and less of it.
        halvings = max(self._order.asked - _WHOLE_GAP_TRIES, 0)
        wanted_s = max(len(missing) >> halvings, 1)
        return [Send(wire.resend_request(missing.stop - wanted_s))]
