"""What a person does at the console."""

import asyncio
import contextlib
import time
from typing import Any

from firmware_host._link import read_clocks
from obsdeck._clock_records import Comparison
from obsdeck._errors import InputError, RunError
from obsdeck._messages import SHOTS, Action, Reply, Status
from obsdeck._stage_log import UNDO
from shipboard.deck._clocks import KnownClock
from shipboard.deck._hub import Hub
from shipboard.deck._stages import POWERED_DOWN, STAGES, STILL_DOWN

_FAR_M = 500.0
_STILL_OPEN = "its recorder did not confirm that its files are closed"


class Objection(Exception):
    """A step that is carried out only if the person insists."""


class Actions:
    """`replies` has the latest command to each unit, and what came of it."""

    def __init__(self, hub: Hub) -> None:
        self.hub = hub
        self.replies: dict[str, dict[str, str]] = {}

    def _status(self, station: str) -> Status | None:
        if station not in self.hub.stations:
            raise InputError(f"there is no instrument {station}")
        return unit.status if (unit := self.hub.units[station]).in_touch(time.monotonic()) else None

    def _objection(self, station: str, step: str, insist: bool) -> str:
        hub, status = self.hub, self._status(station)
        hub.folder.follow_files()
        records = hub.folder.clocks.get(station, KnownClock()).records
        status = hub.units[station].status if step == "offloaded" else status
        objection = hub.deployments[station].objection(step, records, status, hub.now_ns())
        if objection and not insist:
            raise Objection(f"{station}: {objection}.")
        return objection

    def _log(self, station: str, stage: str, by: str, comment: str, objection: str) -> None:
        hub, now = self.hub, read_clocks()
        latitude, longitude = hub.ship.fresh_position(now) or (None, None)
        records = hub.folder.clocks.get(station, KnownClock()).records
        fields = {"station": station, "stage": stage, "latitude": latitude, "longitude": longitude, "by": by}
        fields |= {"timed_by": hub.ship.time(now)[1], "comment": comment, "overruled": objection}
        comparisons = sum(isinstance(record, Comparison) for record in records)
        hub.deployments[station].take(entry := hub.enter("stage", **fields, comparisons=comparisons))
        if stage == "launched" and latitude is not None and (listed := hub.folder.listed) and listed[0].origin:
            (frame, sites), row = listed, listed[1].find([station])[0]
            apart_m = abs(complex(*(frame.to_metres([longitude, latitude])[0] - sites.state[row, :2])))  # type: ignore[arg-type]
            if row < 0 or apart_m > _FAR_M:
                where = "which stations.csv lacks" if row < 0 else f"{apart_m:.0f} m from its place in stations.csv"
                text = f"{station} was launched at {latitude:.5f}, {longitude:.5f}, {where}. Put that table right."
                hub.happened(f"{station} far {entry.time_ns}", text, 1)

    def _undo_stage(self, station: str, by: str, insist: bool) -> str:
        """Only the log is changed: a recorder that was stopped stays stopped."""
        self._status(station)
        if not (taken := self.hub.deployments[station].taken):
            raise InputError(f"no stage of {station} has been logged")
        stage = taken[-1].fields["stage"]
        if not insist:
            raise Objection(f"{station}: this takes back its last logged stage, {stage}.")
        self._log(station, UNDO, by, f"takes back {stage}", "")
        return f"{station}: {stage} is taken back."

    async def log_stage(self, station: str, stage: str, by: str, comment: str, insist: bool) -> str:
        if stage == UNDO:
            return self._undo_stage(station, by, insist)
        objection = self._objection(station, stage, insist)
        if (stage, objection) == ("recovered", STILL_DOWN):
            objection = ""  # a question that was answered, and nothing overruled
        said = f"{station}: {stage}."
        if stage == POWERED_DOWN:
            unit = self.hub.units[station]
            if unit.link == "closed" or (
                self._status(station) and (await self._send(station, "stop", by)).outcome == "done"
            ):
                said += " Its files are closed, and its power may be switched off."
            elif not insist:
                raise Objection(f"{station}: {_STILL_OPEN}.")
            else:
                objection, said = f"{objection}; {_STILL_OPEN}".strip("; "), f"{said} But {_STILL_OPEN}."
        self._log(station, stage, by, comment, objection)
        return said

    async def _send(self, unit: str, action: Action, by: str, **fields: Any) -> Reply:
        """Returns the first reply. A command that takes time is followed to its end meanwhile."""
        hub, first = self.hub, asyncio.get_running_loop().create_future()

        async def follow() -> None:
            self.replies[unit] = {"action": action, "outcome": "sent", "text": ""}
            async for reply in hub.units.command(hub.link, unit, action, **fields):
                self.replies[unit] = told = {"action": action, "outcome": reply.outcome, "text": reply.text}
                if not first.done():
                    first.set_result(reply)
                hub.announce()
            with contextlib.suppress(OSError):
                hub.enter("command", unit=unit, **told, reason=fields.get("reason", ""), by=by)
                if action == "sync" and reply.outcome == "done":
                    await self._log_sync(unit, by, reply.text)

        hub.spawn(follow())
        answer: Reply = await first
        return answer

    async def _log_sync(self, station: str, by: str, text: str) -> None:
        """Once the clock record itself is aboard."""
        deployment = self.hub.deployments[station]
        if deployment.overboard:
            return
        stage = "synced again" if deployment.stage in STAGES[4:] else "synced"
        for _ in range(40):
            if not self._objection(station, stage, insist=True):
                self._log(station, stage, by, text, "")
                return
            await asyncio.sleep(0.25)

    async def command(self, station: str, action: Action, by: str, insist: bool) -> str:
        """A clock is set only before launch, and only if it has never been set on PPS."""
        hub, status, fields = self.hub, self._status(station), dict[str, Any]()
        self._objection(station, action, insist)
        if action == "configure":
            if (settings := hub.cruise.settings.instruments.get(station)) is None:
                raise InputError(f"has no [instruments.{station}] to send", hub.cruise.file)
            fields["settings"] = settings.sampling()
        elif action == "sync" and status and status.recorder and hub.deployments[station].launch_ns is None:
            fields["set_clock"] = status.recorder.clock == "questionable"
        reply = await self._send(station, action, by, **fields)
        if reply.outcome in ("failed", "refused"):
            raise RunError(f"{station} did not {action}: {reply.text}")
        return f"{station}: {reply.text}."

    async def hold(self, reason: str, mammals: bool, by: str) -> str:
        reply = await self._send(SHOTS, "hold", by, reason=reason or by, mammals=mammals)
        if reply.outcome != "done":
            text = f"Fire is NOT known to be held: {reply.text}. Call the operator, or turn the key."
            self.hub.happened("hold", text)
            raise RunError(text)
        return f"Fire is held: {reply.text}."

    def edit(self, station: str, shot: str, phase: str, time_s: float | None, by: str) -> None:
        if (trace := self.hub.traces.trace(station, shot)) is None:
            raise InputError(f"{station} has no trace of shot {shot}")
        self.hub.edits.change(trace, self.hub.traces.picks([trace.id]), phase, time_s, by)
        self.hub.changed(station)

    def undo(self, number: int, by: str) -> None:
        station = self.hub.edits.done[-1].fields["station"] if self.hub.edits.done else ""
        self.hub.edits.undo(number, by)
        self.hub.changed(station)
