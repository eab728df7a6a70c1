"""The hub: takes in telemetry, follows the cruise folder, and keeps the alarms.

Recorders and the shot controller, together called units, publish to an MQTT broker. Their statuses go to `units`.
Pieces of their files are appended to the ship's copies, and answered with a receipt. Their live samples go to `recent`.

All else is derived from the cruise folder, whoever wrote it. Ten times a second the hub reads the NMEA feed and the
shot journal. Once a second it looks for changed files, and works out which alarms hold. Two threads (`look`) cut and
pick each shot into `store`. A child process (`modeller`) turns those picks into positions and models.

What people do, and every alarm, goes into deck/journal.jsonl, from which a restarted hub takes up its state. Everything
here runs on one event loop, as do the web routes that change it, and so it needs no locks.
"""

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import Callable, Coroutine, Iterable, Iterator
from typing import Any

from firmware_host.links._link import Link, read_clocks
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._files import free_bytes
from obsdeck.cruise._cruise import Cruise
from obsdeck.cruise._deck_settings import Telemetry
from obsdeck.journals._broker_link import BrokerLink, Heard, first_of
from obsdeck.journals._journal import Entry, Journal, read_journal
from obsdeck.journals._messages import HUB, SHOTS, Files, LiveSamples, Reply, Status
from shipboard.deck import _mirror, _watch
from shipboard.deck._alarms import Alarms
from shipboard.deck._children import Modeller
from shipboard.deck._edits import Edits
from shipboard.deck._finished import FinishedTraces
from shipboard.deck._folder import Folder, file_stamp
from shipboard.deck._look import LiveLook
from shipboard.deck._recent import Recent
from shipboard.deck._ship import Ship, nmea_ports
from shipboard.deck._stages import Deployment, deployments
from shipboard.deck._store import TraceStore
from shipboard.deck._units import LONGEST_CRUISE_NAME, Units

_SUBSCRIPTIONS = [("+", message.kind) for message in (Status, LiveSamples, Files, Reply)]  # from any unit
_HEARTBEAT_S = 1.0
_TICK_S = 0.1  # between readings of the NMEA feed and the shot journal
_TICKS_PER_REVIEW = 10
_ARRIVING_BYTES = 1 << 20  # with a greater backlog, an instrument's archive is still coming aboard
_QUIET_S = 10.0  # with no unit in touch for this long, none is about to be
_BATTERY_RISE_V = 0.1  # by which a voltage must pass the highest so far, to be journalled
_FILE_ALARM_KEY_LETTERS = 80  # of a message about a unit's files, by which it is told from others


class Hub:
    """The state behind the console.

    Attributes
    ----------
    instruments
        Those in the cruise folder, and then any others that have been heard.
    deployments
        The logged stages of each instrument.
    revisions
        Counts the changes to each station's record section.
    turn, news
        `turn` counts all changes. At each, `news` is set and replaced, which wakes the pages that wait for one.
    """

    def __init__(self, cruise: Cruise, telemetry: Telemetry) -> None:
        self._loop = asyncio.get_running_loop()
        self._began_s = time.monotonic()
        self.journal = Journal(cruise.root / "deck" / "journal.jsonl")
        entries = self.journal_entries()
        self.link = BrokerLink(telemetry, cruise.root, HUB, _SUBSCRIPTIONS)
        self.units = Units()
        self.ship = Ship(cruise)
        self.deployments = defaultdict(Deployment, deployments(entries))
        self.alarms = Alarms(entries, self.enter)
        self.edits = Edits(cruise, entries, self.enter)
        self.folder = Folder(cruise)
        self.recent = Recent()
        self.store = TraceStore(cruise.root / "results" / "live")
        self.modeller = Modeller(cruise, self._take_results)
        on_change = self._on_the_loop(self.section_changed)
        self.look = LiveLook(self.folder, self.recent, self.store, on_change, self._on_the_loop(self.raise_alarm))
        self.revisions: dict[str, int] = defaultdict(int)
        self.news = asyncio.Event()
        self.turn = 0

        self._nmea = Link(nmea_ports(cruise))
        self._tasks: set[asyncio.Task[None]] = set()
        self._storing: set[str] = set()  # the units whose files are being written
        self._highest_v = _watch.highest_voltages(entries)
        self._unheard_shots = _watch.UnheardShots(self.store)
        self._finished: FinishedTraces | None = None
        self._finished_stamp: object = None  # of the quick look's summary, when its traces were read
        # When the broker was last seen within reach and out of it, and when any unit was last in touch.
        self._linked_s = self._began_s
        self._unlinked_s = self._began_s
        self._in_touch_s = self._began_s
        self.folder.follow_files()
        self.instruments = self.folder.instruments()
        self._choose_mode(self._began_s)

    async def run(self) -> None:
        self.look.start()
        try:
            with contextlib.closing(self._nmea.__enter__()):
                await first_of(self.link.run(self._hear, self._send_heartbeat), self._keep_watch(), self.modeller.run())
        finally:
            await asyncio.to_thread(self.look.close)
            self.store.close()

    @property
    def cruise(self) -> Cruise:
        return self.folder.cruise

    @property
    def traces(self) -> TraceStore | FinishedTraces:
        """The traces that the console shows."""
        return self._finished if self._finished and self.modeller.mode != "live" else self.store

    def sections(self) -> list[str]:
        """The names of the record sections: every deployment, and any instrument that has none yet."""
        stations = self.folder.listed[1].names if self.folder.listed else ()
        undeployed = [name for name in self.instruments if not self.folder.deployed(name)]
        return [*stations, *undeployed]

    def now_ns(self) -> int:
        return self.ship.time(read_clocks())[0]

    def journal_entries(self) -> list[Entry]:
        return read_journal(self.journal.path)[0] if self.journal.path.exists() else []

    def enter(self, kind: str, **fields: Any) -> Entry:
        """Appends an entry to the deck's journal. Raises OSError if it cannot."""
        time_ns = self.now_ns()
        self.journal.append(time_ns, kind, **fields)
        self.announce()
        return Entry(time_ns, kind, fields)

    def announce(self) -> None:
        """Tells the waiting pages that something has changed."""
        self.turn += 1
        self.news.set()
        self.news = asyncio.Event()

    def section_changed(self, station: str) -> None:
        self.revisions[station] += 1
        self.modeller.ask()
        self.announce()

    def raise_alarm(self, key: str, text: str, count: int | None = None) -> None:
        """For an event; see `Alarms.happened`."""
        self.alarms.happened(key, text, self.now_ns(), count)

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)  # the loop itself keeps only a weak reference
        task.add_done_callback(self._tasks.discard)

    def _on_the_loop(self, function: Callable[..., None]) -> Callable[..., None]:
        """A function that any thread may call, and that has the event loop call `function`."""

        def call_soon(*arguments: Any) -> None:
            if not self._loop.is_closed():
                self._loop.call_soon_threadsafe(function, *arguments)

        return call_soon

    # Telemetry

    def _hear(self, heard: Heard) -> None:
        name = heard.unit
        message = heard.message
        now = read_clocks()
        if isinstance(message, str):
            self._report_unreadable(name, message)
        elif isinstance(message, Status):
            self.units.hear_status(name, message, heard.retained, time.monotonic())
            if name == SHOTS and message.shooting and not heard.retained and message.link == "up":
                self.ship.hear_controller(message.shooting, now)
        elif heard.retained:
            return
        elif isinstance(message, Reply):
            self.units.hear_reply(message)
        elif name == HUB or not self.units.speaks_for(name, message, self.cruise.settings.name):
            return
        elif isinstance(message, Files) and name not in self._storing:
            self._storing.add(name)
            self.spawn(self._store_files(name, message))
        elif isinstance(message, LiveSamples) and message.sequence > self.units[name].sequence:
            self._take_samples(name, message)

    def _report_unreadable(self, name: str, cause: str) -> None:
        self.raise_alarm(f"{name} unreadable", f"A message from {name} could not be read: {cause}.")

    def _take_samples(self, name: str, samples: LiveSamples) -> None:
        self.units[name].sequence = samples.sequence
        try:
            blocks = samples.blocks()
        except ValueError as error:
            self._report_unreadable(name, str(error))
            return
        for block in blocks:
            if block.stream.station == name:
                self.recent.add(block)

    async def _store_files(self, name: str, files: Files) -> None:
        try:
            receipt, problems = await asyncio.to_thread(_mirror.store, self.cruise, name, files)
        finally:
            self._storing.discard(name)
        sender = "the shot controller" if name == SHOTS else name
        for problem in dict.fromkeys(problems):
            self.raise_alarm(f"{name} files {problem[:_FILE_ALARM_KEY_LETTERS]}", f"The files of {sender}: {problem}.")
        if name == SHOTS:
            self._follow_shots()
        await self.link.send(name, receipt)

    async def _send_heartbeat(self) -> None:
        """Publishes the hub's own status. Units forward their files only while they hear it."""
        while True:
            status = Status(
                session=self.link.session,
                connection=self.link.connection,
                cruise=self.cruise.settings.name[:LONGEST_CRUISE_NAME],
                uptime_s=round(time.monotonic() - self._began_s, 3),
            )
            await self.link.send(HUB, status)
            await asyncio.sleep(_HEARTBEAT_S)

    # Live results, or those of the quick look

    def _choose_mode(self, now_s: float) -> None:
        """Chooses what the modeller works from, and so what the console shows.

        Once no unit has been in touch for a while, that is the whole quick look, if the cruise has had one, was handed
        over, or is complete. Before then it is the stored results, if no unit has been heard at all.
        """
        if any(unit.in_touch(now_s) for name, unit in self.units.by_name.items() if name != HUB):
            self._in_touch_s = now_s
        has_results = (self.cruise.root / "results" / "summary.json").exists()
        was_handed_over = bool(self.cruise.settings.files.model_fields_set)
        can_finish = has_results or was_handed_over or self.folder.all_recovered(self.instruments)
        if can_finish and now_s - self._in_touch_s > _QUIET_S:
            mode = "finished"
        elif has_results and self._in_touch_s == self._began_s:
            mode = "stored"
        else:
            mode = "live"
        if (mode == "live") != (self.modeller.mode == "live"):
            self._revise_all_sections()
        self.modeller.set_mode(mode)
        self.look.finished = mode != "live"

    def _revise_all_sections(self) -> None:
        for name in self.sections():
            self.revisions[name] += 1

    def _take_results(self, part: dict[str, Any]) -> None:
        """Called with each part of the modeller's answer."""
        if "surveyed" in part:
            self.folder.use_survey(part["surveyed"])
            self._follow_shots()
        stamp = file_stamp(self.cruise.root / "results" / "summary.json")
        if self.modeller.mode != "live" and stamp != self._finished_stamp:
            self._finished_stamp = stamp
            self.spawn(self._read_finished())
        self.look.surveyed.set()
        self.announce()

    async def _read_finished(self) -> None:
        try:
            self._finished = await asyncio.to_thread(FinishedTraces, self.cruise)
        except (InputError, RunError, OSError):  # a quick look is rewriting them, and they are read again after it
            self._finished_stamp = None
            return
        self._revise_all_sections()
        self.announce()

    # The watch

    async def _keep_watch(self) -> None:
        while True:
            for tick in range(_TICKS_PER_REVIEW):
                try:
                    self._nmea.deliver(self.ship)
                    if tick == 0:
                        self._review()
                    self._follow_shots()
                except Exception as error:  # the hold button and the archive must outlast any one bad file
                    self.raise_alarm("hub", f"The hub's watch failed, so alarms may be missing: {error!r}.")
                await asyncio.sleep(_TICK_S)

    def _raise_each(self, events: Iterable[_watch.Condition], count: int = 1) -> None:
        for key, text in events:
            self.raise_alarm(key, text, count)

    def _follow_shots(self) -> None:
        revision = self.folder.revision
        for entry in self.folder.follow_shots():
            self._raise_each(_watch.missed_shot(entry))
        if self.folder.revision != revision:
            self.modeller.ask()
            self.announce()

    def _review(self) -> None:
        now_s = time.monotonic()
        if self.link.problem:
            self._unlinked_s = now_s
        else:
            self._linked_s = now_s
        self.folder.follow_files()
        heard = [name for name, unit in self.units.by_name.items() if name not in (SHOTS, HUB) and unit.heard_s]
        self.instruments = list(dict.fromkeys([*self.folder.instruments(), *heard]))
        self._follow_edits()

        for name, entry, count in self.folder.recorder_events():
            self._raise_each(_watch.recorder_event(name, entry, count, self.deployments[name]), count)
        for name, clock in self.folder.clocks.items():
            self._raise_each(_watch.clock_jumps(name, clock, self.deployments[name]))
        self._raise_each(self._unheard_shots.judge(self.folder.layout, now_s))
        self.alarms.review(dict(self._conditions(now_s)), self.now_ns(), lambda key: self._undecided(key, now_s))

        self._tell_look_who_is_sending(now_s)
        self._choose_mode(now_s)

    def _follow_edits(self) -> None:
        try:
            if self.edits.follow():
                for name in self.sections():
                    self.section_changed(name)
            self.folder.problems.pop("edits", None)
        except InputError as error:
            self.folder.problems["edits"] = str(error)

    def _tell_look_who_is_sending(self, now_s: float) -> None:
        streaming = set()
        arriving = set()
        for name in self.instruments:
            status = self.units[name].status
            if not status or not self.units[name].in_touch(now_s):
                continue
            if status.recorder and status.recorder.channels:
                streaming.add(name)
            if status.backlog_bytes is None or status.backlog_bytes > _ARRIVING_BYTES:
                arriving.add(name)
        self.look.streaming = streaming
        self.look.arriving = arriving

    def _conditions(self, now_s: float) -> Iterator[_watch.Condition]:
        """Every lasting alarm whose cause holds now."""
        settings = self.cruise.settings
        listening_s = now_s - self._unlinked_s
        for key, problem in self.folder.problems.items():
            yield f"file {key}", f"{problem}. The console goes on without it."
        yield from _watch.broker(self.link, now_s - self._linked_s)
        yield from _watch.ship_disk(free_bytes(self.cruise.root))
        if settings.deck.nmea:
            last_fix_s = max((self.ship.nmea_ns or 0) / 1e9, self._began_s)
            yield from _watch.nmea_feed(settings.deck.nmea, self.ship.problem, now_s - last_fix_s)
        yield from _watch.identity(SHOTS, self.units[SHOTS], settings.name, now_s)
        yield from _watch.controller_silence(self.units[SHOTS], now_s, listening_s)
        for name in self.instruments:
            unit = self.units[name]
            yield from _watch.identity(name, unit, settings.name, now_s)
            yield from _watch.silence(name, unit, self.deployments[name], self._tethered(name), now_s, listening_s)
            recorder = unit.status.recorder if unit.status else None
            if recorder and unit.in_touch(now_s):
                self._note_voltage(name, recorder.battery_v)
                yield from _watch.health(name, recorder, settings.instruments.get(name), self._highest_v[name])

    def _note_voltage(self, name: str, battery_v: float | None) -> None:
        if battery_v and battery_v > self._highest_v[name] + _BATTERY_RISE_V:
            self._highest_v[name] = battery_v
            with contextlib.suppress(OSError):
                self.enter("battery", station=name, highest_v=battery_v)

    def _tethered(self, name: str) -> bool:
        instruments = self.cruise.settings.instruments
        return name in instruments and instruments[name].tethered

    def _undecided(self, key: str, now_s: float) -> bool:
        """Whether an alarm must stand because its unit cannot be heard. Only a silence that is now expected ends."""
        name, _, kind = key.partition(" ")
        if name not in (*self.instruments, SHOTS) or self.units[name].in_touch(now_s):
            return False
        if name == SHOTS:
            silence_is_expected = self.units[name].link == "closed"
        else:
            silence_is_expected = _watch.may_be_silent(self.deployments[name], self._tethered(name))
        return not (kind == "silent" and silence_is_expected)
