"""Host side of the obsdeck board protocol.

No command is acknowledged. The board sends its status every second, and the driver repeats a command until the status
shows its effect, so a lost command or a reboot is put right by itself. Data frames are numbered within each run of the
board. Those behind a missing one wait in a reorder buffer while the board is asked to send it again.
"""

from firmware_host.digitizers import _board as wire
from firmware_host.digitizers._digitizer import (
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
from firmware_host.digitizers._reorder import Reorder
from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND, span_ns

_DEFAULT_FRAMES_PER_S = 4
_RESEND_BATCH = 64  # the most frames asked for at once
_RESEND_TRIES = 30  # before a hole is given up
_RESEND_WAIT_FRAMES = 1.5  # a request is repeated after this many frame intervals,
_RESEND_WAIT_S = 0.25  # and this much more
_RESTART_WAIT_S = 0.5  # after the board is told to start, a status that was already on its way is stale
_YOUNG_RUN_S = 2  # a run that is no older than this when it is first heard is fetched from its start
_RESUME_OVERLAP_FRAMES = 2  # fetched from before the end of the archive


def _send(*messages: wire.Message) -> list[DigitizerEvent]:
    return [Send(b"".join(map(wire.encode, messages)))]


def _layout_for(setup: DigitizerSetup) -> wire.Configure:
    """Express a set-up as the board's layout. Raises InputError if the board cannot do it."""
    base_rate_hz = max(setup.rates_hz)
    # What cannot be expressed becomes 0, which `problem` then refuses.
    dividers = tuple(0 if base_rate_hz % rate_hz else base_rate_hz // rate_hz for rate_hz in setup.rates_hz)
    frames_per_s = setup.options.get("frames_per_s", _DEFAULT_FRAMES_PER_S)
    if not isinstance(frames_per_s, int):
        frames_per_s = 0
    layout = wire.Configure(base_rate_hz, setup.bits, frames_per_s, dividers, setup.gains)
    problem = layout.problem()
    if problem:
        raise InputError(problem)
    return layout


def _pps_latch(latch: wire.Latch) -> PpsLatch:
    samples = latch.count + latch.fraction / wire.FRACTIONS_PER_SAMPLE
    within_second_ns = round(samples * SECOND / latch.rate_hz)
    return PpsLatch(latch.second * SECOND + within_second_ns, latch.resolution_ns / SECOND)


class BoardDigitizer(Digitizer):
    """The driver of a home-built board."""

    option_names = ("frames_per_s",)
    reads_its_clock = True

    def __init__(self, setup: DigitizerSetup) -> None:
        super().__init__(setup)
        self._layout = _layout_for(setup)
        self._decoder = wire.Decoder()
        retry_s = _RESEND_WAIT_FRAMES / self._layout.frames_per_s + _RESEND_WAIT_S
        self._order: Reorder[wire.Data] = Reorder(retry_s, _RESEND_TRIES)
        self._run: int | None = None  # the board's run that is being followed
        self._last_released: tuple[int, int] | None = None  # the run and sequence number of the last frame handed on
        self._should_sample = False
        self._misconfigured = False
        self._next_restart_s = 0.0
        self._resume_ns: int | None = None

    def bytes_per_second(self) -> float:
        return self._layout.bytes_per_second()

    def start(self, resume_ns: int | None) -> list[DigitizerEvent]:
        self._should_sample = True
        self._resume_ns = resume_ns
        return _send(wire.AskStatus())  # the answer shows whether it needs starting

    def stop(self) -> list[DigitizerEvent]:
        self._should_sample = False
        return _send(wire.Stop())

    def drain(self) -> list[DigitizerEvent]:
        return self._samples(self._order.drain())

    def set_clock(self, time_ns: int, at_pps: bool) -> list[DigitizerEvent]:
        second, fraction_ns = divmod(time_ns, SECOND)
        return _send(wire.Stop(), wire.SetClock(second, fraction_ns // 1000, at_pps))

    def tick(self, now_s: float) -> list[DigitizerEvent]:
        missing, released = self._order.request(now_s)
        if missing is None or self._run is None:
            return self._samples(released)
        return _send(wire.Resend(self._run, missing.start, min(len(missing), _RESEND_BATCH)))

    def feed(self, data: bytes, now_s: float) -> list[DigitizerEvent]:
        events: list[DigitizerEvent] = []
        for message in self._decoder.feed(data):
            if isinstance(message, wire.Data):
                events += self._on_data(message, now_s)
            elif isinstance(message, wire.Status):
                events += self._on_status(message, now_s)
            elif isinstance(message, wire.Latch) and message.clock != wire.ClockState.UNSET and message.rate_hz:
                events.append(_pps_latch(message))
            elif isinstance(message, wire.Refused) and message.command == wire.code_of(self._layout):
                events.append(Notice("the board refuses this rate, word length, channel count or gain", alarm=True))
        if self._decoder.other_version is not None:
            events.append(Notice(f"the board speaks protocol version {self._decoder.other_version}, not 1", alarm=True))
            self._decoder.other_version = None
        return events

    def _on_status(self, status: wire.Status, now_s: float) -> list[DigitizerEvent]:
        """Report the board's health, give up the frames that it no longer has, and start it if need be."""
        clock_unset = status.clock == wire.ClockState.UNSET
        health = Health(
            battery_v=status.battery_mv / 1000,
            temperature_c=status.temperature_centi_c / 100,
            clock_ns=None if clock_unset else status.second * SECOND + status.millisecond * 1_000_000,
        )
        events: list[DigitizerEvent] = [health]
        if status.run == self._run and (self._order.expected or 0) < status.oldest_sequence:
            events += self._samples(self._order.skip_to(status.oldest_sequence))
        if clock_unset:
            return [*events, *self.drain(), ClockUnset()]
        needs_restart = self._should_sample and (self._misconfigured or not status.running)
        if needs_restart and now_s >= self._next_restart_s:
            events += _send(wire.Stop(), self._layout, wire.Start())
            self._misconfigured = False
            self._next_restart_s = now_s + _RESTART_WAIT_S
        return events

    def _on_data(self, frame: wire.Data, now_s: float) -> list[DigitizerEvent]:
        if frame.layout != self._layout:
            self._misconfigured = True
            return [Notice("the board is sampling with other settings than those of the cruise file")]
        events: list[DigitizerEvent] = []
        if frame.run != self._run:
            events += self.drain()
            if self._run is not None:
                events.append(Notice("the digitizer restarted"))
            self._order.expected = self._first_wanted(frame)
            self._run = frame.run
            self._resume_ns = None
        return events + self._samples(self._order.push(frame.sequence, frame, now_s))

    def _first_wanted(self, frame: wire.Data) -> int:
        """Choose the sequence number at which to take up a run, from the first of its frames to arrive.

        It is the run's start if the board has restarted or has only just begun, and otherwise where the archive ends.
        """
        if self._run is not None:
            return 0
        frames_per_s = self._layout.frames_per_s
        if self._resume_ns is None:
            return frame.sequence if frame.sequence > _YOUNG_RUN_S * frames_per_s else 0
        frame_start_s = frame.second + frame.first / frame.layout.rate_hz
        behind_s = frame_start_s - self._resume_ns / SECOND
        frames_back = max(int(behind_s * frames_per_s) + _RESUME_OVERLAP_FRAMES, 0)
        return max(frame.sequence - frames_back, 0)

    def _samples(self, frames: list[wire.Data]) -> list[DigitizerEvent]:
        """Turn frames that are in order into an event for each channel."""
        events: list[DigitizerEvent] = []
        for frame in frames:
            follows = self._last_released == (frame.run, frame.sequence - 1)
            self._last_released = (frame.run, frame.sequence)
            questionable = frame.clock != wire.ClockState.SET_ON_PPS
            for channel, counts in enumerate(frame.channels):
                rate_hz = frame.layout.rate_hz // frame.layout.dividers[channel]
                first = frame.layout.indices(channel, frame.first, frame.count).start
                start_ns = frame.second * SECOND + span_ns(first, rate_hz)
                if len(counts):  # a slow channel may have none in this frame
                    events.append(Samples(channel, start_ns, rate_hz, counts, questionable, follows))
        return events
