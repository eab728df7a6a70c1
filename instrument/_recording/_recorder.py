"""The recorder: takes one digitizer's samples to the archive, with state-of-health channels and a journal.

It opens no port and reads no clock. The link hands it bytes and the time, and the driver turns the bytes into events.
Samples are timed by the digitizer alone, so the host's wall clock can be wrong or step without harm. Each block of
samples passes through these stages:

1. It is compared with the end of its stream's last block. A step in time may be lost samples, a resend, or a jump of
   the digitizer's clock. `ClockWatch` and `ArrivalWatch` tell which, and the latter may hold the block back to do so.
   After a jump, blocks are flagged as questionable in time.
2. `RecordingWindow` cuts it to the scheduled start and stop.
3. `Keeper` buffers it. At the next flush it journals any gap, and `Store` forces the block to disk.

Three places keep the end of each stream, one for each point on that way:

`Recorder._heard_to_ns`  The last block *received*, even if it is then held back or falls outside the schedule. Steps in
                         time are measured from it.
`Keeper.ends_ns`         The last block *kept*, as of the last flush. Gaps are counted from it, and a reconnected
                         digitizer is asked to resend from it.
`Bookmark.ends_ns`       The last block *on disk*, health channels included. It alone outlasts the run, and the next
                         run starts the other two from it.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from firmware_host.digitizers._digitizer import (
    ClockUnset,
    Digitizer,
    DigitizerEvent,
    DigitizerSetup,
    Health,
    Notice,
    Samples,
    Send,
    load_driver,
)
from firmware_host.links._program import Now, Program
from instrument._recording._arrivals import Arrival, ArrivalWatch, Verdict
from instrument._recording._bookmark import read_bookmark
from instrument._recording._health import HealthChannels
from instrument._recording._jumps import ClockWatch, Jump
from instrument._recording._keeper import Keeper
from instrument._recording._log import Log
from instrument._recording._window import RecordingWindow
from obsdeck.archive._channels import StreamId, band_code, channel_code, stream_ids
from obsdeck.archive._mseed import Block
from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND, format_time, to_ns
from obsdeck.cruise._cruise import Cruise, InstrumentFolder
from obsdeck.cruise._sites import deployment_at, instrument_at
from obsdeck.journals._clock_records import Comparison, Reset, append_clock_record, read_clock_records

DIGITIZER_PORT = "digitizer"

_SILENCE_NS = 15 * SECOND  # without samples, before an alarm
_LEAST_OVERLAP_NS = 10_000  # a block that overlaps the last by more than this is looked for in the archive
_SET_AGAIN_NS = 3 * SECOND  # the least time between two tries to set a clock that has no time


def station_of(cruise: Cruise, name: str | None) -> str:
    """The instrument named, or the one that the deck sheet has at the site named, or the only one."""
    known = list(cruise.settings.instruments)
    choices = ", ".join(known) or "it has none"
    if name is None:
        if len(known) == 1:
            return known[0]
        raise InputError(f"name one of its instruments: {choices}", cruise.file)
    if name.upper() not in known:
        name = instrument_at(cruise, name, time.time_ns()) or name
    if name.upper() not in known:
        raise InputError(f"has no [instruments.{name}]; its instruments are: {choices}", cruise.file)
    return name.upper()


def driver_for(cruise: Cruise, station: str) -> Digitizer:
    """A new driver for this instrument. Raises InputError if the digitizer or its link cannot do its settings."""
    settings = cruise.settings.instruments[station]
    gains = tuple(channel.gain for channel in settings.channels)
    setup = DigitizerSetup(settings.channel_rates(), gains, settings.bits, settings.baud, settings.options)
    try:
        return load_driver(settings.driver, setup)
    except InputError as error:
        raise InputError(f"instruments.{station}: {error.cause}", cruise.file) from None


def _count_comparisons(folder: InstrumentFolder) -> int:
    """How often the clock has been compared with GPS, or 0 if its records cannot be read."""
    try:
        records, _ = read_clock_records(folder.clock)
    except InputError:
        return 0
    return sum(isinstance(record, Comparison) for record in records)


class Recorder(Program):
    """Records one instrument, and is `done` when its schedule has ended.

    `echo` is handed each journal entry as a line. `observer` is handed every event, and every block whether or not the
    schedule keeps it. `in_schedule` says whether any of the last block was kept.
    """

    def __init__(
        self,
        cruise: Cruise,
        station: str,
        now: Now,
        echo: Callable[[str], None] = lambda _: None,
        observer: Callable[[DigitizerEvent | Block, Now], None] = lambda *_: None,
    ) -> None:
        super().__init__()
        settings = cruise.settings.instruments[station]
        self.heard_samples = False
        self.in_schedule = False
        self._observer = observer
        self._settings = settings
        self._station = station
        self._driver = driver_for(cruise, station)
        self.full_scale = self._driver.full_scale
        self._folder = cruise.folder(station)
        self.streams = stream_ids(cruise.settings.network, station, settings.channels, settings.channel_rates())
        self._log = Log(self._folder.journal, echo)
        self._log_start(cruise, now)

        self._bookmark = read_bookmark(self._folder.root)
        comparisons = _count_comparisons(self._folder)
        self._clock_watch = ClockWatch(self._bookmark, comparisons, self._driver.reads_its_clock, now)
        self._keeper = Keeper(self._folder, self._log, self._bookmark, now)
        self._arrivals = ArrivalWatch(self._clock_watch, self._bookmark, resumes=bool(self._keeper.ends_ns))
        self._window = RecordingWindow(settings, len(self.streams), self._log)
        self._heard_to_ns = dict(self._keeper.ends_ns)
        self._last_kept_ns = max(self._keeper.ends_ns.values(), default=None)  # the end of a block of any stream
        self._health = HealthChannels(self._folder.root, self._keeper, self._log, self._last_kept_ns or 0, now)

        self._clock_reading: tuple[int, int] | None = None  # the digitizer's time, and the steady time of that
        self._clock_set_ns: int | None = None  # this and the next two are on the steady clock
        self._silent_since_ns = now.steady_ns
        self._flushed_ns = now.steady_ns
        self._wall_minus_steady_ns = now.wall_ns - now.steady_ns

    def _log_start(self, cruise: Cruise, now: Now) -> None:
        text = f"recording {', '.join(map(str, self.streams))}"
        fields = {"driver": self._settings.driver}
        deployment = deployment_at(cruise, self._station, now.wall_ns)
        if deployment:
            text += f", for site {deployment.site}"
            fields["site"] = deployment.site
        self._log.enter(now, "start", text, **fields)

    @property
    def storing(self) -> bool:
        return self._keeper.storing

    # What the link calls.

    def connected(self, port: str, now: Now) -> None:
        self._log.enter(now, "notice", f"{self._settings.port} is open")
        ends_ns = [end_ns for stream, end_ns in self._keeper.ends_ns.items() if stream in self.streams]
        resume_ns = min(ends_ns, default=None)
        self._handle(self._driver.start(resume_ns), now)

    def disconnected(self, port: str, cause: str, now: Now) -> None:
        self._log.enter(now, "alarm", f"{self._settings.port} is lost, and is being tried again: {cause}")

    def received(self, port: str, data: bytes, now: Now) -> None:
        self._handle(self._driver.feed(data, now.steady_ns / SECOND), now)

    def tick(self, now: Now) -> None:
        self._handle(self._driver.tick(now.steady_ns / SECOND), now)
        self._keep(self._arrivals.judge(now), now)
        if now.steady_ns - self._flushed_ns >= to_ns(self._settings.flush_s):
            self._flushed_ns = now.steady_ns
            self._keeper.flush(now)
        if now.steady_ns - self._silent_since_ns > _SILENCE_NS:
            self._silent_since_ns = now.steady_ns
            self._log.enter(now, "alarm", "the digitizer is sending no samples; check power, cable and baud rate")
        self._note_host_clock_step(now)

    def close(self, now: Now) -> bool:
        """Store what is left, and return whether every sample received is in the archive.

        The digitizer runs on, unless its schedule has ended.
        """
        self._handle(self._driver.drain(), now)
        self._keep(self._arrivals.judge(now, closing=True), now)
        stored = self._keeper.close(now)
        self._log.enter(now, "stop", "the schedule has ended" if self.done else "stopped", stored=stored)
        return stored

    # From the driver's events to the keeper.

    def _handle(self, events: Iterable[DigitizerEvent], now: Now) -> None:
        for event in events:
            self._observer(event, now)
            if isinstance(event, Samples):
                self._take_samples(event, now)
            elif isinstance(event, Send):
                self.outbox.append((DIGITIZER_PORT, event.data))
            elif isinstance(event, Health):
                self._take_health(event, now)
            elif isinstance(event, Notice):
                self._log.enter(now, "alarm" if event.alarm else "notice", event.text)
            elif isinstance(event, ClockUnset):
                self._set_clock_roughly(now)

    def _take_health(self, health: Health, now: Now) -> None:
        self._health.take(health, now)
        if health.clock_ns is not None:
            self._clock_reading = health.clock_ns, now.steady_ns
        self._note_jump(self._clock_watch.jump_in_report(health, now), now)

    def _take_samples(self, samples: Samples, now: Now) -> None:
        self._silent_since_ns = now.steady_ns
        self.heard_samples = True
        stream = self._stream_of(samples, now)
        block = Block(stream, samples.start_ns, samples.rate_hz, samples.counts, samples.time_questionable)
        if not len(block.counts):
            return

        previous_end_ns = self._heard_to_ns.get(stream, block.start_ns)
        step_ns = block.start_ns - previous_end_ns
        stored = step_ns < -_LEAST_OVERLAP_NS and self._keeper.holds(block)
        repeated = samples.resent or stored
        self._heard_to_ns[stream] = max(previous_end_ns, block.end_ns) if repeated else block.end_ns
        arrival = Arrival(block, samples.channel, step_ns, repeated, stored)

        if not self._driver.reads_its_clock:
            verdict = self._arrivals.take(arrival, now)
        elif repeated or block.time_questionable:
            verdict = Verdict(None, [arrival])
        else:
            jump = self._clock_watch.jump_in_samples(block, step_ns, samples.follows, now)
            verdict = Verdict(jump, [arrival])
        self._keep(verdict, now)

    def _stream_of(self, samples: Samples, now: Now) -> StreamId:
        """The stream that these samples go to. A channel or a rate that the cruise file lacks is still kept."""
        if samples.channel >= len(self.streams):
            code = band_code(samples.rate_hz, False) + "YX"  # which claims nothing about the sensor
            text = f"a channel that the cruise file lacks is kept as {samples.channel:02d}.{code}"
            self._log.enter(now, "notice", text)
            return self.streams[0]._replace(location=f"{samples.channel % 100:02d}", channel=code)
        stream = self.streams[samples.channel]
        channel = self._settings.channels[samples.channel]
        expected_hz = channel.rate_hz or self._settings.rate_hz
        if samples.rate_hz == expected_hz:
            return stream
        text = f"{stream} is sampled at {samples.rate_hz:g} Hz, not {expected_hz}; it is kept as it is"
        self._log.enter(now, "alarm", text)
        return stream._replace(channel=channel_code(channel, samples.rate_hz))

    def _keep(self, verdict: Verdict, now: Now) -> None:
        """Journal any jump, and hand the keeper the scheduled part of each block that has been judged."""
        self._note_jump(verdict.jump, now)
        for arrival in verdict.arrivals:
            block = arrival.block
            if self._clock_watch.time_questionable:
                block = replace(block, time_questionable=True)
            self._observer(block, now)
            block = self._window.trim(block, arrival.channel, self._last_kept_ns or 0, now)
            if self._window.ended and not self.done:
                self.done = True
                self._handle(self._driver.stop(), now)
            self.in_schedule = len(block.counts) > 0
            if self.in_schedule:
                self._keeper.add(block, arrival.repeated)
                self._last_kept_ns = block.end_ns
                self._health.sample_if_due(block, now)

    # The clocks.

    def _note_jump(self, jump: Jump | None, now: Now) -> None:
        if jump is None:
            return
        if jump.size_ns:
            self._raise_jump_alarm(jump.size_ns, now)
        if not jump.hidden_ns:
            return
        rates_hz = dict(zip(self.streams, self._settings.channel_rates(), strict=True))
        for stream, end_ns in self._keeper.ends_ns.items():
            if stream in rates_hz:
                self._keeper.note_loss(stream, end_ns, jump.hidden_ns / SECOND, rates_hz[stream], now, at_most=True)

    def _raise_jump_alarm(self, size_ns: int, now: Now) -> None:
        direction = "ahead" if size_ns > 0 else "back"
        text = f"the digitizer's clock jumped {abs(size_ns) / SECOND:.1f} s {direction}"
        if not self._clock_watch.time_questionable:  # this jump has put the clock right
            self._log.enter(now, "alarm", text)
            return
        self._log.enter(now, "alarm", f"{text}; its times are questionable from here on")
        self._keeper.flag_waiting_blocks()
        self._bookmark.comparisons = _count_comparisons(self._folder)  # only a later one can clear the flag
        self._record_reset(self._last_kept_ns or now.wall_ns, f"jumped by {size_ns / SECOND:+.1f} s", now)

    def _set_clock_roughly(self, now: Now) -> None:
        """Set a digitizer that has lost its time, as after a loss of power.

        Its last reading is carried forward on the host's steady clock. With none, the host's wall clock is used.
        """
        if self._clock_set_ns is not None and now.steady_ns - self._clock_set_ns < _SET_AGAIN_NS:
            return
        self._clock_set_ns = now.steady_ns
        guess_ns = now.wall_ns
        if self._clock_reading:
            reading_ns, read_at_ns = self._clock_reading
            guess_ns = reading_ns + now.steady_ns - read_at_ns
        guess_ns = max(guess_ns, self._last_kept_ns or 0)
        self._handle(self._driver.set_clock(guess_ns, at_pps=False), now)
        self._clock_reading = guess_ns, now.steady_ns
        guess = format_time(guess_ns, 3)
        text = f"the digitizer had no time, so it was set roughly, to {guess}; times are questionable"
        self._log.enter(now, "alarm", text)
        self._record_reset(guess_ns, "lost, and set from the host", now)

    def _record_reset(self, instrument_ns: int, cause: str, now: Now) -> None:
        """Add a reset to the clock records, so that no drift is interpolated across it."""
        try:
            append_clock_record(self._folder.clock, Reset(self._station, instrument_ns, cause))
        except OSError as error:
            self._log.enter(now, "alarm", f"the clock's reset could not be recorded: {error.strerror}")

    def _note_host_clock_step(self, now: Now) -> None:
        wall_minus_steady_ns = now.wall_ns - now.steady_ns
        step_ns = wall_minus_steady_ns - self._wall_minus_steady_ns
        self._wall_minus_steady_ns = wall_minus_steady_ns
        if abs(step_ns) > SECOND:
            text = f"the host's clock stepped by {step_ns / SECOND:+.0f} s; no sample is affected"
            self._log.enter(now, "notice", text)
