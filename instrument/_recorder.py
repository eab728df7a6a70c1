"""The recorder: takes one digitizer's events to the archive, the health channels and the journal."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from firmware_host._digitizer import (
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
from firmware_host._program import Now, Program
from instrument._bookmark import read_bookmark
from instrument._jumps import ClockWatch, Jump
from instrument._keeper import Keeper
from instrument._log import Log
from obsdeck._channels import HEALTH_CHANNELS, HEALTH_PERIOD_S, StreamId, band_code, channel_code, stream_ids
from obsdeck._clock_records import Comparison, Reset, append_clock_record, read_clock_records
from obsdeck._cruise import Cruise, InstrumentFolder
from obsdeck._errors import InputError
from obsdeck._files import free_bytes
from obsdeck._mseed import Block
from obsdeck._sites import deployment_at, instrument_at
from obsdeck._time import DAY, SECOND, format_time, from_datetime, to_ns

DIGITIZER_PORT = "digitizer"
_SILENCE_NS = 15 * SECOND
_JOIN_NS = 10_000
_NEAR_NS = 600 * SECOND
_STRAGGLERS_NS = 60 * SECOND
_LONGEST_DELAY_NS = 30 * DAY
_LOW_DISK_BYTES = 100 << 20


def station_of(cruise: Cruise, name: str | None) -> str:
    """The instrument named, or the one that the deck sheet has at the site named, or the only one."""
    known = list(cruise.settings.instruments)
    if name is not None and name.upper() not in known:
        name = instrument_at(cruise, name, time.time_ns()) or name
    if name is None and len(known) == 1:
        return known[0]
    if name is None or name.upper() not in known:
        lack = "name one of its instruments" if name is None else f"has no [instruments.{name}]; its instruments are"
        raise InputError(f"{lack}: {', '.join(known) or 'it has none'}", cruise.file)
    return name.upper()


def driver_for(cruise: Cruise, station: str) -> Digitizer:
    settings = cruise.settings.instruments[station]
    gains = tuple(channel.gain for channel in settings.channels)
    setup = DigitizerSetup(settings.channel_rates(), gains, settings.bits, settings.baud, settings.options)
    try:
        return load_driver(settings.driver, setup)
    except InputError as error:
        raise InputError(f"instruments.{station}: {error.cause}", cruise.file) from None


def _comparisons(folder: InstrumentFolder) -> int:
    try:
        return sum(isinstance(record, Comparison) for record in read_clock_records(folder.clock)[0])
    except InputError:
        return 0


class Recorder(Program):
    """Samples are timed by the digitizer alone, so the host's wall clock can be wrong or step without harm.

    `overhear` is handed every event, and every block whether or not the schedule keeps it.
    """

    def __init__(
        self,
        cruise: Cruise,
        station: str,
        now: Now,
        echo: Callable[[str], None] = lambda _: None,
        overhear: Callable[[DigitizerEvent | Block, Now], None] = lambda *_: None,
    ) -> None:
        super().__init__()
        self.heard_samples = self.in_schedule = False
        self._overhear = overhear
        self._settings = settings = cruise.settings.instruments[station]
        self._driver = driver_for(cruise, station)
        self.full_scale = self._driver.full_scale
        self._station, self._folder = station, cruise.folder(station)
        self.streams = stream_ids(cruise.settings.network, station, settings.channels, settings.channel_rates())
        self._log = Log(self._folder.journal, echo)
        text, facts = f"recording {', '.join(map(str, self.streams))}", {"driver": settings.driver}
        if deployment := deployment_at(cruise, station, now.wall_ns):
            text += f", for site {deployment.site}"
            facts["site"] = deployment.site
        self._log.enter(now, "start", text, **facts)
        self._mark = mark = read_bookmark(self._folder.root)
        self._watch = ClockWatch(mark, _comparisons(self._folder), self._driver.reads_its_clock, now)
        self._keeper = Keeper(self._folder, self._log, mark, now)
        self._start_ns = settings.start and from_datetime(settings.start)
        self._stop_ns = settings.stop and from_datetime(settings.stop)
        self._latest_ns = max(self._keeper.ends_ns.values(), default=None)
        self._heard_to_ns = dict(self._keeper.ends_ns)
        self._ends_ns: dict[int, int] = {}  # by channel
        self._finished: set[int] = set()
        self._health, self._health_ns, self._health_slot = Health(), now.steady_ns, (self._latest_ns or 0)
        self._clock: tuple[int, int] | None = None  # the digitizer's time, and the steady time when it was heard
        self._heard_ns = self._flushed_ns = now.steady_ns
        self._clock_set_ns: int | None = None
        self._host_offset_ns = now.wall_ns - now.steady_ns

    @property
    def storing(self) -> bool:
        return self._keeper.storing

    def connected(self, port: str, now: Now) -> None:
        self._log.enter(now, "notice", f"{self._settings.port} is open")
        ends_ns = (end_ns for stream, end_ns in self._keeper.ends_ns.items() if stream in self.streams)
        self._handle(self._driver.start(min(ends_ns, default=None)), now)

    def disconnected(self, port: str, cause: str, now: Now) -> None:
        self._log.enter(now, "alarm", f"{self._settings.port} is lost, and is being tried again: {cause}")

    def received(self, port: str, data: bytes, now: Now) -> None:
        self._handle(self._driver.feed(data, now.steady_ns / SECOND), now)

    def tick(self, now: Now) -> None:
        self._handle(self._driver.tick(now.steady_ns / SECOND), now)
        if now.steady_ns - self._flushed_ns >= to_ns(self._settings.flush_s):
            self._flushed_ns = now.steady_ns
            self._keeper.flush(now)
        if now.steady_ns - self._heard_ns > _SILENCE_NS:
            self._heard_ns = now.steady_ns
            self._log.enter(now, "alarm", "the digitizer is sending no samples; check power, cable and baud rate")
        step_ns = now.wall_ns - now.steady_ns - self._host_offset_ns
        self._host_offset_ns += step_ns
        if abs(step_ns) > SECOND:
            self._log.enter(
                now, "notice", f"the host's clock stepped by {step_ns / SECOND:+.0f} s; no sample is affected"
            )

    def close(self, now: Now) -> bool:
        """Whether every sample received is in the archive. The digitizer runs on unless its schedule has ended."""
        self._handle(self._driver.drain(), now)
        stored = self._keeper.close(now)
        self._log.enter(now, "stop", "the schedule has ended" if self.done else "stopped", stored=stored)
        return stored

    def _handle(self, events: Iterable[DigitizerEvent], now: Now) -> None:
        for event in events:
            self._overhear(event, now)
            if isinstance(event, Samples):
                self._samples(event, now)
            elif isinstance(event, Send):
                self.outbox.append((DIGITIZER_PORT, event.data))
            elif isinstance(event, Health):
                self._health, self._health_ns = event, now.steady_ns
                if event.clock_ns is not None:
                    self._clock = event.clock_ns, now.steady_ns
                self._note_jump(self._watch.report(event, now), now)
            elif isinstance(event, Notice):
                self._log.enter(now, "alarm" if event.alarm else "notice", event.text)
            elif isinstance(event, ClockUnset):
                self._set_clock(now)

    def _samples(self, samples: Samples, now: Now) -> None:
        self._heard_ns, self.heard_samples = now.steady_ns, True
        stream = self._stream(samples, now)
        block = Block(stream, samples.start_ns, samples.rate_hz, samples.counts, samples.time_questionable)
        if not len(block.counts):
            return
        end_ns = self._heard_to_ns.get(stream, block.start_ns)
        repeated = samples.resent or (block.start_ns < end_ns - _JOIN_NS and self._keeper.holds(block))
        self._heard_to_ns[stream] = max(end_ns, block.end_ns) if repeated else block.end_ns
        if not (repeated or block.time_questionable):
            self._note_jump(self._watch.samples(block, block.start_ns - end_ns, samples.follows, now), now)
        if self._watch.in_doubt:
            block = replace(block, time_questionable=True)
        self._overhear(block, now)
        block = self._scheduled(block, samples.channel, now)
        self.in_schedule = len(block.counts) > 0
        if len(block.counts):
            self._keeper.add(block, repeated)
            self._latest_ns = block.end_ns
            self._write_health(block, now)

    def _note_jump(self, jump: Jump | None, now: Now) -> None:
        if jump is None:
            return
        way = "ahead" if jump.size_ns > 0 else "back"
        doubt = "; its times are questionable from here on" * self._watch.in_doubt
        self._log.enter(now, "alarm", f"the digitizer's clock jumped {abs(jump.size_ns) / SECOND:.1f} s {way}{doubt}")
        if self._watch.in_doubt:
            self._keeper.doubt_what_waits()
            self._mark.comparisons = _comparisons(self._folder)  # only a later one can end the doubt
        rates_hz = dict(zip(self.streams, self._settings.channel_rates(), strict=True))
        for stream, end_ns in self._keeper.ends_ns.items() if jump.hidden_ns else ():
            if stream in rates_hz:
                self._keeper.note_loss(stream, end_ns, jump.hidden_ns / SECOND, rates_hz[stream], now, most=True)

    def _stream(self, samples: Samples, now: Now) -> StreamId:
        """A channel that the cruise file does not describe is still kept, under a code that claims nothing."""
        if samples.channel >= len(self.streams):
            code = band_code(samples.rate_hz, False) + "YX"
            self._log.enter(
                now, "notice", f"a channel that the cruise file lacks is kept as {samples.channel:02d}.{code}"
            )
            return self.streams[0]._replace(location=f"{samples.channel % 100:02d}", channel=code)
        stream, channel = self.streams[samples.channel], self._settings.channels[samples.channel]
        if samples.rate_hz == (rate_hz := channel.rate_hz or self._settings.rate_hz):
            return stream
        self._log.enter(
            now, "alarm", f"{stream} is sampled at {samples.rate_hz:g} Hz, not {rate_hz}; it is kept as it is"
        )
        return stream._replace(channel=channel_code(channel, samples.rate_hz))

    def _scheduled(self, block: Block, channel: int, now: Now) -> Block:
        """The part to keep. A clock that has gone wrong must not end a deployment, so in doubt everything is kept."""
        if block.time_questionable:
            return block
        start_ns, stop_ns = self._start_ns, self._stop_ns
        agreed = abs(block.start_ns - now.wall_ns) < _NEAR_NS
        ran_on = abs(block.start_ns - self._ends_ns.get(channel, 0)) < _NEAR_NS
        self._ends_ns[channel] = block.end_ns
        if start_ns and block.start_ns < start_ns and (self._latest_ns or 0) < start_ns + _NEAR_NS:
            if now.wall_ns < start_ns + _NEAR_NS and (agreed or start_ns - block.start_ns < _LONGEST_DELAY_NS):
                block = block.cut(block.index_at(start_ns))
            else:
                self._log.enter(now, "alarm", "the clocks disagree on whether recording has begun, so all is kept")
        near_stop = stop_ns and ran_on and block.start_ns < stop_ns + _NEAR_NS
        if stop_ns and block.end_ns >= stop_ns and (near_stop or now.wall_ns > stop_ns):
            block = block.cut(0, block.index_at(stop_ns))
            self._finished.add(channel)
            late = block.start_ns > stop_ns + _STRAGGLERS_NS  # a silent channel must not keep the recorder running
            if (late or self._finished >= set(range(len(self.streams)))) and not self.done:
                self.done = True
                self._handle(self._driver.stop(), now)
        return block

    def _write_health(self, block: Block, now: Now) -> None:
        period_ns = HEALTH_PERIOD_S * SECOND
        slot_ns = (block.end_ns - 1) // period_ns * period_ns
        if 0 <= self._health_slot - slot_ns < _NEAR_NS or slot_ns < block.start_ns - SECOND:
            return
        self._health_slot = slot_ns
        health = self._health if now.steady_ns - self._health_ns < 3 * period_ns else Health()
        room_bytes = free_bytes(self._folder.root)
        values = {
            "battery": health.battery_v,
            "temperature": health.temperature_c,
            "disk": room_bytes,
            "clock": 0 if block.time_questionable else 100 if health.gps_lock else 50,
        }
        for name, value in values.items():
            if value is not None:
                code, per_unit, _ = HEALTH_CHANNELS[name]
                counts = np.array([min(round(value * per_unit), 2**31 - 1)], np.int32)
                self._keeper.add(
                    Block(block.stream._replace(location="00", channel=code), slot_ns, 1 / HEALTH_PERIOD_S, counts)
                )
        if room_bytes < _LOW_DISK_BYTES:
            self._log.enter(now, "alarm", "less than 100 MB of disk is left")

    def _set_clock(self, now: Now) -> None:
        """Carry the digitizer's time across a loss of power on the host's steady clock, or else its wall clock."""
        if self._clock_set_ns is not None and now.steady_ns - self._clock_set_ns < 3 * SECOND:
            return
        self._clock_set_ns = now.steady_ns
        guess_ns = self._clock[0] + now.steady_ns - self._clock[1] if self._clock else now.wall_ns
        guess_ns = max(guess_ns, self._latest_ns or 0)
        self._handle(self._driver.set_clock(guess_ns, at_pps=False), now)
        self._clock = guess_ns, now.steady_ns
        text = (
            f"the digitizer had no time, so it was set roughly, to {format_time(guess_ns, 3)}; times are questionable"
        )
        self._log.enter(now, "alarm", text)
        try:
            append_clock_record(self._folder.clock, Reset(self._station, guess_ns, "lost, and set from the host"))
        except OSError as error:
            self._log.enter(now, "alarm", f"the clock's reset could not be recorded: {error.strerror}")
