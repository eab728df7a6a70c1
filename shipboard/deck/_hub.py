"""The hub: takes in telemetry, follows the cruise folder, and keeps the alarms. All of it runs on one event loop."""

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import Coroutine, Iterator
from typing import Any

from firmware_host._link import Link, read_clocks
from obsdeck._broker_link import BrokerLink, Heard, first_of
from obsdeck._clock_records import Comparison
from obsdeck._cruise import Cruise
from obsdeck._deck_settings import Telemetry
from obsdeck._errors import InputError, RunError
from obsdeck._files import free_bytes
from obsdeck._journal import Entry, Journal, read_journal
from obsdeck._messages import HUB, SHOTS, Files, LiveSamples, Reply, Status
from shipboard.deck import _mirror, _watch
from shipboard.deck._alarms import Alarms
from shipboard.deck._children import Modeller
from shipboard.deck._edits import Edits
from shipboard.deck._finished import FinishedTraces
from shipboard.deck._folder import Folder, stamp
from shipboard.deck._look import Look
from shipboard.deck._recent import Recent
from shipboard.deck._ship import Ship, nmea_ports
from shipboard.deck._stages import Deployment, deployments
from shipboard.deck._store import TraceStore
from shipboard.deck._units import Units

_WANTED = [("+", kind.kind) for kind in (Status, LiveSamples, Files, Reply)]
_ARRIVING_BYTES = 1 << 20
_LEAST_DISK_BYTES = 1e9
_QUIET_S = 10.0  # with no unit in touch for this long, none is about to be


class Hub:
    """`revisions` counts the changes to each station's section. `news` is set, and replaced, at every change."""

    def __init__(self, cruise: Cruise, telemetry: Telemetry) -> None:
        self._loop, self.began_s = asyncio.get_running_loop(), time.monotonic()
        self.journal = Journal(cruise.root / "deck" / "journal.jsonl")
        entries = read_journal(self.journal.path)[0] if self.journal.path.exists() else []
        self.link, self.units, self.ship = BrokerLink(telemetry, cruise.root, HUB, _WANTED), Units(), Ship(cruise)
        self.deployments = defaultdict(Deployment, deployments(entries))
        self.alarms, self.edits = Alarms(entries, self.enter), Edits(cruise, entries, self.enter)
        self.folder, self.recent, self.store = Folder(cruise), Recent(), TraceStore(cruise.root / "results" / "live")
        self.modeller = Modeller(cruise, self._modelled)
        self.look = Look(
            self.folder, self.recent, self.store, self._from_thread(self.changed), self._from_thread(self.happened)
        )
        self.revisions: dict[str, int] = defaultdict(int)
        self.news, self.turn = asyncio.Event(), 0
        self._nmea = Link(nmea_ports(cruise))
        self._tasks: set[asyncio.Task[None]] = set()
        self._storing: set[str] = set()
        self._highest_v: dict[str, float] = defaultdict(float)
        for entry in entries:
            if entry.kind == "battery" and isinstance(volts := entry.fields.get("highest_v"), float):
                self._highest_v[str(entry.fields.get("station"))] = volts
        self._linked_s = self._unlinked_s = self.began_s
        self._heard_shots = _watch.UnheardShots(self.store)
        self.folder.follow_files()
        self.stations = self.folder.stations()
        self._finished: FinishedTraces | None = None
        self._finished_from: object = None
        self._in_touch_s = self.began_s
        self._choose_mode(self.began_s)

    @property
    def traces(self) -> TraceStore | FinishedTraces:
        """Those that the console shows."""
        return self._finished if self._finished and self.modeller.mode != "live" else self.store

    def sections(self) -> list[str]:
        """Every deployment, and any instrument that has none yet."""
        listed = self.folder.listed[1].names if self.folder.listed else ()
        return [*listed, *(name for name in self.stations if not self.folder.deployed(name))]

    def _all_recovered(self) -> bool:
        """Whether there are recordings, and each instrument's clock has been compared since the last shot."""
        layout, clocks = self.folder.layout, self.folder.clocks
        if layout is None or not len(layout.geometry.shots) or not self.stations:
            return False
        last_ns = layout.geometry.shots.time_ns[-1]
        return all(
            self.cruise.folder(name).archive.is_dir()
            and any(isinstance(record, Comparison) and record.reference_ns > last_ns for record in clocks[name].records)
            for name in self.stations
            if name in clocks
        )

    def _choose_mode(self, now_s: float) -> None:
        """While no recorder and no shot controller is in touch, the console shows the quick look's own results, if the
        cruise has any, was handed over, or is complete."""
        if any(unit.in_touch(now_s) for name, unit in self.units.by_name.items() if name != HUB):
            self._in_touch_s = now_s
        stored = (self.cruise.root / "results" / "summary.json").exists()
        whole = stored or bool(self.cruise.settings.files.model_fields_set) or self._all_recovered()
        if whole and now_s - self._in_touch_s > _QUIET_S:
            mode = "finished"
        else:
            mode = "stored" if stored and self._in_touch_s == self.began_s else "live"
        if (mode == "live") != (self.modeller.mode == "live"):
            for name in self.sections():
                self.revisions[name] += 1
        self.modeller.set_mode(mode)
        self.look.finished = mode != "live"

    async def _read_finished(self) -> None:
        try:
            self._finished = await asyncio.to_thread(FinishedTraces, self.cruise)
        except (InputError, RunError, OSError):  # a quick look is rewriting them, and they are read again after it
            self._finished_from = None
            return
        for name in self.sections():
            self.revisions[name] += 1
        self.announce()

    @property
    def cruise(self) -> Cruise:
        return self.folder.cruise

    def _from_thread(self, function: Any) -> Any:
        return lambda *arguments: self._loop.is_closed() or self._loop.call_soon_threadsafe(function, *arguments)

    def now_ns(self) -> int:
        return self.ship.time(read_clocks())[0]

    def enter(self, kind: str, **fields: Any) -> Entry:
        self.journal.append(time_ns := self.now_ns(), kind, **fields)
        self.announce()
        return Entry(time_ns, kind, fields)

    def announce(self) -> None:
        self.turn += 1
        self.news.set()
        self.news = asyncio.Event()

    def changed(self, station: str) -> None:
        self.revisions[station] += 1
        self.modeller.ask()
        self.announce()

    def happened(self, key: str, text: str, count: int | None = None) -> None:
        self.alarms.happened(key, text, self.now_ns(), count)

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    def _modelled(self, part: dict[str, Any]) -> None:
        if "surveyed" in part:
            self.folder.use_survey(part["surveyed"])
            self._follow_shots()
        made = stamp(self.cruise.root / "results" / "summary.json")
        if self.modeller.mode != "live" and made != self._finished_from:
            self._finished_from = made
            self.spawn(self._read_finished())
        self.look.surveyed.set()
        self.announce()

    def _hear(self, heard: Heard) -> None:
        name, message, now = heard.unit, heard.message, read_clocks()
        if isinstance(message, str):
            self.happened(f"{name} unreadable", f"A message from {name} could not be read: {message}.")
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
            self.spawn(self._store(name, message))
        elif isinstance(message, LiveSamples) and message.sequence > self.units[name].sequence:
            self.units[name].sequence = message.sequence
            try:
                blocks = message.blocks()
            except ValueError as error:
                self._hear(Heard(name, str(error), False))
                return
            for block in blocks:
                if block.stream.station == name:
                    self.recent.add(block)

    async def _store(self, name: str, files: Files) -> None:
        try:
            receipt, troubles = await asyncio.to_thread(_mirror.store, self.cruise, name, files)
        finally:
            self._storing.discard(name)
        for trouble in dict.fromkeys(troubles):
            whose = "the shot controller" if name == SHOTS else name
            self.happened(f"{name} files {trouble[:80]}", f"The files of {whose}: {trouble}.")
        if name == SHOTS:
            self._follow_shots()
        await self.link.send(name, receipt)

    async def _beat(self) -> None:
        """Units forward their files only while they hear this."""
        while True:
            status = Status(
                session=self.link.session,
                connection=self.link.connection,
                cruise=self.cruise.settings.name[:2000],
                uptime_s=round(time.monotonic() - self.began_s, 3),
            )
            await self.link.send(HUB, status)
            await asyncio.sleep(1)

    def _follow_shots(self) -> None:
        revision = self.folder.revision
        for entry in self.folder.follow_shots():
            for key, text in _watch.missed_shot(entry):
                self.happened(key, text, 1)
        if self.folder.revision != revision:
            self.modeller.ask()
            self.announce()

    def _conditions(self, now_s: float) -> Iterator[_watch.Condition]:
        settings, linked_s = self.cruise.settings, now_s - self._unlinked_s
        yield from (
            (f"file {path}", f"{text}. The console goes on without it.") for path, text in self.folder.problems.items()
        )
        if now_s - self._linked_s > 5:
            yield "broker", f"The hub cannot reach the broker at {self.link.address}: {self.link.problem}."
        if (room_bytes := free_bytes(self.cruise.root)) < _LEAST_DISK_BYTES:
            yield "disk", f"The ship's computer is low on disk: {room_bytes / 1e6:.0f} MB are left."
        silent_s = now_s - max((self.ship.nmea_ns or 0) / 1e9, self.began_s)
        if settings.deck.nmea and silent_s > _watch.SILENT_S:
            why = self.ship.problem or f"no position has come for {_watch.duration(silent_s)}"
            yield "nmea", f"The ship's NMEA feed at {settings.deck.nmea}: {why}."
        shooter = self.units[SHOTS]
        yield from _watch.identity(SHOTS, shooter, settings.name, now_s)
        if shooter.heard_s and shooter.link != "closed" and min(now_s - shooter.heard_s, linked_s) > 5:
            yield f"{SHOTS} silent", "The shot controller is silent. The hold button cannot reach it; it may be firing."
        for name in self.stations:
            unit, own = self.units[name], settings.instruments.get(name)
            yield from _watch.identity(name, unit, settings.name, now_s)
            yield from _watch.silence(name, unit, self.deployments[name], self._tethered(name), now_s, linked_s)
            if unit.in_touch(now_s) and unit.status and (state := unit.status.recorder):
                if (state.battery_v or 0) > self._highest_v[name] + 0.1:
                    self._highest_v[name] = state.battery_v or 0
                    with contextlib.suppress(OSError):
                        self.enter("battery", station=name, highest_v=state.battery_v)
                yield from _watch.health(name, state, own, self._highest_v[name])

    def _tethered(self, name: str) -> bool:
        return name in self.cruise.settings.instruments and self.cruise.settings.instruments[name].tethered

    def _undecided(self, key: str, now_s: float) -> bool:
        """A fault is not over because its instrument can no longer be heard."""
        name, _, kind = key.partition(" ")
        if name not in (*self.stations, SHOTS) or self.units[name].in_touch(now_s):
            return False
        excused = (
            self.units[name].link == "closed"
            if name == SHOTS
            else _watch.may_be_silent(self.deployments[name], self._tethered(name))
        )
        return kind != "silent" or not excused

    def _review(self) -> None:
        now_s, folder = time.monotonic(), self.folder
        self._linked_s, self._unlinked_s = (self._linked_s, now_s) if self.link.problem else (now_s, self._unlinked_s)
        folder.follow_files()
        heard = (name for name, unit in self.units.by_name.items() if name not in (SHOTS, HUB) and unit.heard_s)
        self.stations = list(dict.fromkeys([*folder.stations(), *heard]))
        try:
            for name in self.sections() if self.edits.follow() else ():
                self.changed(name)
            folder.problems.pop("edits", None)
        except InputError as error:
            folder.problems["edits"] = str(error)
        for name, entry, count in folder.recorder_events():
            for key, text in _watch.recorder_event(name, entry, count, self.deployments[name]):
                self.happened(key, text, count)
        for name, clock in folder.clocks.items():
            for key, text in _watch.clock_jumps(name, clock, self.deployments[name]):
                self.happened(key, text, 1)
        for key, text in self._heard_shots.judge(folder.layout, now_s):
            self.happened(key, text, 1)
        self.alarms.review(dict(self._conditions(now_s)), self.now_ns(), lambda key: self._undecided(key, now_s))
        present = {name: unit.status for name in self.stations if (unit := self.units[name]).in_touch(now_s)}
        backlogs = {name: status.backlog_bytes for name, status in present.items() if status}
        self.look.streaming = {name for name, own in present.items() if own and own.recorder and own.recorder.channels}
        self.look.arriving = {name for name, size in backlogs.items() if size is None or size > _ARRIVING_BYTES}
        self._choose_mode(now_s)

    async def _keep_watch(self) -> None:
        while True:
            for step in range(10):
                try:
                    self._nmea.deliver(self.ship)
                    if not step:
                        self._review()
                    self._follow_shots()
                except Exception as error:  # the hold button and the archive must outlast any one bad file
                    self.happened("hub", f"The hub's watch failed, so alarms may be missing: {error!r}.")
                await asyncio.sleep(0.1)

    async def run(self) -> None:
        self.look.start()
        try:
            with contextlib.closing(self._nmea.__enter__()):
                await first_of(self.link.run(self._hear, self._beat), self._keep_watch(), self.modeller.run())
        finally:
            await asyncio.to_thread(self.look.close)
            self.store.close()
