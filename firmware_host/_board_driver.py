"""Host side of the obsdeck board protocol."""

from firmware_host import _board as wire
from firmware_host._digitizer import (
    ClockUnset,
    Digitizer,
    DigitizerEvent,
    DigitizerSetup,
    Health,
    Notice,
    PpsLatch,
    Samples,
    Send,
)
from firmware_host._reorder import Reorder
from obsdeck._errors import InputError
from obsdeck._time import SECOND, span_ns

_RESEND_BATCH = 64


def _send(*messages: wire.Message) -> list[DigitizerEvent]:
    return [Send(b"".join(map(wire.encode, messages)))]


class BoardDigitizer(Digitizer):
    """Commands are repeated until the board's status shows their effect, so a lost command or a reboot mends itself."""

    option_names = ("frames_per_s",)
    reads_its_clock = True

    def __init__(self, setup: DigitizerSetup) -> None:
        super().__init__(setup)
        rate_hz, frames_per_s = max(setup.rates_hz), setup.options.get("frames_per_s", 4)
        dividers = tuple(0 if rate_hz % rate else rate_hz // rate for rate in setup.rates_hz)
        frames_per_s = frames_per_s if isinstance(frames_per_s, int) else 0
        self._layout = wire.Configure(rate_hz, setup.bits, frames_per_s, dividers, setup.gains)
        if problem := self._layout.problem():
            raise InputError(problem)
        self._decoder = wire.Decoder()
        self._order: Reorder[wire.Data] = Reorder(retry_s=1.5 / frames_per_s + 0.25, tries=30)
        self._run: int | None = None
        self._handed_on: tuple[int, int] | None = None  # the run and number of the last frame
        self._wanted = False
        self._misconfigured, self._retry_s = False, 0.0
        self._resume_ns: int | None = None

    def bytes_per_second(self) -> float:
        return self._layout.bytes_per_second()

    def start(self, resume_ns: int | None) -> list[DigitizerEvent]:
        self._wanted, self._resume_ns = True, resume_ns
        return _send(wire.AskStatus())

    def stop(self) -> list[DigitizerEvent]:
        self._wanted = False
        return _send(wire.Stop())

    def drain(self) -> list[DigitizerEvent]:
        return self._samples(self._order.drain())

    def set_clock(self, time_ns: int, at_pps: bool) -> list[DigitizerEvent]:
        return _send(wire.Stop(), wire.SetClock(time_ns // SECOND, time_ns % SECOND // 1000, at_pps))

    def tick(self, now_s: float) -> list[DigitizerEvent]:
        missing, released = self._order.request(now_s)
        if missing is None or self._run is None:
            return self._samples(released)
        return _send(wire.Resend(self._run, missing.start, min(len(missing), _RESEND_BATCH)))

    def feed(self, data: bytes, now_s: float) -> list[DigitizerEvent]:
        events: list[DigitizerEvent] = []
        for message in self._decoder.feed(data):
            if isinstance(message, wire.Data):
                events += self._data(message, now_s)
            elif isinstance(message, wire.Status):
                events += self._status(message, now_s)
            elif isinstance(message, wire.Latch) and message.clock != wire.ClockState.UNSET and message.rate_hz:
                within_ns = round((message.count + message.fraction / 65536) * SECOND / message.rate_hz)
                events.append(PpsLatch(message.second * SECOND + within_ns, message.resolution_ns / SECOND))
            elif isinstance(message, wire.Refused) and message.command == wire.code_of(self._layout):
                events.append(Notice("the board refuses this rate, word length, channel count or gain", alarm=True))
        if self._decoder.other_version is not None:
            events.append(Notice(f"the board speaks protocol version {self._decoder.other_version}, not 1", alarm=True))
            self._decoder.other_version = None
        return events

    def _status(self, status: wire.Status, now_s: float) -> list[DigitizerEvent]:
        unset = status.clock == wire.ClockState.UNSET
        clock_ns = None if unset else status.second * SECOND + status.millisecond * 1_000_000
        events: list[DigitizerEvent] = [
            Health(status.battery_mv / 1000, status.temperature_centi_c / 100, clock_ns=clock_ns)
        ]
        if status.run == self._run and (self._order.expected or 0) < status.oldest_sequence:
            events += self._samples(self._order.skip_to(status.oldest_sequence))
        if unset:
            events += [*self.drain(), ClockUnset()]
        elif self._wanted and (self._misconfigured or not status.running) and now_s >= self._retry_s:
            events += _send(wire.Stop(), self._layout, wire.Start())
            self._misconfigured, self._retry_s = False, now_s + 0.5  # a status already on its way is stale
        return events

    def _data(self, frame: wire.Data, now_s: float) -> list[DigitizerEvent]:
        events: list[DigitizerEvent] = []
        if frame.layout != self._layout:
            self._misconfigured = True
            return [Notice("the board is sampling with other settings than those of the cruise file")]
        if frame.run != self._run:
            events += self.drain()
            if self._run is not None:
                events.append(Notice("the digitizer restarted"))
            self._order.expected = self._first_wanted(frame)
            self._run, self._resume_ns = frame.run, None
        return events + self._samples(self._order.push(frame.sequence, frame, now_s))

    def _first_wanted(self, frame: wire.Data) -> int:
        """Where to take up a run: its start after a restart, else where the archive ends."""
        if self._run is not None:
            return 0
        if self._resume_ns is None:
            return frame.sequence if frame.sequence > 2 * self._layout.frames_per_s else 0
        behind_s = frame.second + frame.first / frame.layout.rate_hz - self._resume_ns / SECOND
        return max(frame.sequence - max(int(behind_s * self._layout.frames_per_s) + 2, 0), 0)

    def _samples(self, frames: list[wire.Data]) -> list[DigitizerEvent]:
        events: list[DigitizerEvent] = []
        for frame in frames:
            follows = self._handed_on == (frame.run, frame.sequence - 1)
            self._handed_on = frame.run, frame.sequence
            questionable = frame.clock != wire.ClockState.SET_ON_PPS
            for channel, counts in enumerate(frame.channels):
                rate_hz = frame.layout.rate_hz // frame.layout.dividers[channel]
                first = frame.layout.indices(channel, frame.first, frame.count).start
                start_ns = frame.second * SECOND + span_ns(first, rate_hz)
                if len(counts):
                    events.append(Samples(channel, start_ns, rate_hz, counts, questionable, follows))
        return events
