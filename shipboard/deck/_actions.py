"""What a person does at the console: logs a stage, commands a recorder, holds fire, or edits a pick.

In every method, `by` is the person's name for the journal, and `insist` overrules an objection.
"""

import asyncio
import contextlib
import math
import time
from typing import Any

from firmware_host.links._link import read_clocks
from obsdeck.basics._errors import InputError, RunError
from obsdeck.journals._clock_records import Comparison
from obsdeck.journals._messages import SHOTS, Action, Reply, Status
from obsdeck.journals._stage_log import UNDO
from shipboard.deck._clocks import KnownClock
from shipboard.deck._hub import Hub
from shipboard.deck._stages import BACK_ON_DECK, POWERED_DOWN, STILL_DOWN

_FAR_M = 500.0  # a launch this far from the station's listed position raises an alarm
_SYNC_CHECKS = 40  # how often the clock record of a finished sync is looked for aboard
_SYNC_CHECK_S = 0.25  # between two such looks
_STILL_OPEN = "its recorder did not confirm that its files are closed"


class Objection(Exception):
    """A step that is carried out only if the person insists."""


class Actions:
    """`replies` has the latest command to each unit, and what came of it. A method's text is shown to the person."""

    def __init__(self, hub: Hub) -> None:
        self.hub = hub
        self.replies: dict[str, dict[str, str]] = {}

    def _current_status(self, instrument: str) -> Status | None:
        """None if the instrument is out of touch. Raises InputError if there is none of that name."""
        if instrument not in self.hub.instruments:
            raise InputError(f"there is no instrument {instrument}")
        unit = self.hub.units[instrument]
        return unit.status if unit.in_touch(time.monotonic()) else None

    def _clock(self, instrument: str) -> KnownClock:
        return self.hub.folder.clocks.get(instrument, KnownClock())

    def _objection(self, instrument: str, step: str, insist: bool) -> str:
        """Raises any objection to a stage or a command or, if the person insists, returns it."""
        hub = self.hub
        status = self._current_status(instrument)
        hub.folder.follow_files()
        if step == "offloaded":  # for which the last that was heard counts, however long ago
            status = hub.units[instrument].status
        objection = hub.deployments[instrument].objection(step, self._clock(instrument).records, status, hub.now_ns())
        if objection and not insist:
            raise Objection(f"{instrument}: {objection}.")
        return objection

    def _log(self, instrument: str, stage: str, by: str, comment: str, overruled: str) -> None:
        hub = self.hub
        now = read_clocks()
        position = hub.ship.fresh_position(now)
        latitude, longitude = position or (None, None)
        entry = hub.enter(
            "stage",
            station=instrument,
            stage=stage,
            latitude=latitude,
            longitude=longitude,
            by=by,
            timed_by=hub.ship.time(now)[1],
            comment=comment,
            overruled=overruled,
            comparisons=sum(isinstance(record, Comparison) for record in self._clock(instrument).records),
        )
        hub.deployments[instrument].take(entry)
        if stage == "launched" and position:
            self._check_launch_position(instrument, *position, entry.time_ns)

    def _check_launch_position(self, instrument: str, latitude: float, longitude: float, time_ns: int) -> None:
        if not self.hub.folder.listed:
            return
        frame, stations = self.hub.folder.listed
        if not frame.origin:
            return
        row = stations.find([instrument])[0]
        launch_m = frame.to_metres([longitude, latitude])[0]  # type: ignore[arg-type]
        distance_m = math.hypot(*(launch_m - stations.state[row, :2]))
        if row < 0:
            where = "which stations.csv lacks"
        elif distance_m > _FAR_M:
            where = f"{distance_m:.0f} m from its place in stations.csv"
        else:
            return
        text = f"{instrument} was launched at {latitude:.5f}, {longitude:.5f}, {where}. Put that table right."
        self.hub.raise_alarm(f"{instrument} far {time_ns}", text, 1)

    def _undo_stage(self, instrument: str, by: str, insist: bool) -> str:
        """Takes back the last stage. Only the log is changed: a recorder that was stopped stays stopped."""
        self._current_status(instrument)  # which checks its name
        taken = self.hub.deployments[instrument].taken
        if not taken:
            raise InputError(f"no stage of {instrument} has been logged")
        stage = taken[-1].fields["stage"]
        if not insist:
            raise Objection(f"{instrument}: this takes back its last logged stage, {stage}.")
        self._log(instrument, UNDO, by, f"takes back {stage}", "")
        return f"{instrument}: {stage} is taken back."

    async def _close_files(self, instrument: str, by: str) -> bool:
        """Stops a recorder, unless its program has ended. Returns whether its files are known to be closed."""
        if self.hub.units[instrument].link == "closed":
            return True
        if not self._current_status(instrument):
            return False
        reply = await self._send(instrument, "stop", by)
        return reply.outcome == "done"

    async def log_stage(self, instrument: str, stage: str, by: str, comment: str, insist: bool) -> str:
        """Logs a stage, with the time and the ship's position. Powering down first stops the recorder."""
        if stage == UNDO:
            return self._undo_stage(instrument, by, insist)
        objection = self._objection(instrument, stage, insist)
        if stage == "recovered" and objection == STILL_DOWN:
            objection = ""  # a question that was answered, and nothing overruled
        text = f"{instrument}: {stage}."
        if stage == POWERED_DOWN:
            if await self._close_files(instrument, by):
                text += " Its files are closed, and its power may be switched off."
            elif insist:
                objection = f"{objection}; {_STILL_OPEN}".strip("; ")
                text += f" But {_STILL_OPEN}."
            else:
                raise Objection(f"{instrument}: {_STILL_OPEN}.")
        self._log(instrument, stage, by, comment, objection)
        return text

    async def _send(self, unit: str, action: Action, by: str, **fields: Any) -> Reply:
        """Sends a command, and returns the first reply. One that takes time is followed to its end meanwhile."""
        hub = self.hub
        first_reply: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()

        async def follow() -> None:
            self.replies[unit] = {"action": action, "outcome": "sent", "text": ""}
            async for reply in hub.units.command(hub.link, unit, action, **fields):
                outcome = {"action": action, "outcome": reply.outcome, "text": reply.text}
                self.replies[unit] = outcome
                if not first_reply.done():
                    first_reply.set_result(reply)
                hub.announce()
            with contextlib.suppress(OSError):
                hub.enter("command", unit=unit, **outcome, reason=fields.get("reason", ""), by=by)
                if action == "sync" and reply.outcome == "done":
                    await self._log_sync(unit, by, reply.text)

        hub.spawn(follow())
        return await first_reply

    async def _log_sync(self, instrument: str, by: str, comment: str) -> None:
        """Logs the stage that a clock comparison on deck stands for, once the clock record itself is aboard."""
        deployment = self.hub.deployments[instrument]
        if deployment.overboard:
            return
        stage = "synced again" if deployment.stage in BACK_ON_DECK else "synced"
        for _ in range(_SYNC_CHECKS):
            if not self._objection(instrument, stage, insist=True):
                self._log(instrument, stage, by, comment, "")
                return
            await asyncio.sleep(_SYNC_CHECK_S)

    async def command(self, instrument: str, action: Action, by: str, insist: bool) -> str:
        """Commands a recorder. A sync also sets its clock, but only before launch, and if it was never set on PPS."""
        hub = self.hub
        status = self._current_status(instrument)
        self._objection(instrument, action, insist)
        fields: dict[str, Any] = {}
        if action == "configure":
            settings = hub.cruise.settings.instruments.get(instrument)
            if settings is None:
                raise InputError(f"has no [instruments.{instrument}] to send", hub.cruise.file)
            fields["settings"] = settings.sampling()
        elif action == "sync" and status and status.recorder and hub.deployments[instrument].launch_ns is None:
            fields["set_clock"] = status.recorder.clock == "questionable"
        reply = await self._send(instrument, action, by, **fields)
        if reply.outcome in ("failed", "refused"):
            raise RunError(f"{instrument} did not {action}: {reply.text}")
        return f"{instrument}: {reply.text}."

    async def hold(self, reason: str, mammals: bool, by: str) -> str:
        """Disarms the shot controller. Unless it confirms that, this raises an alarm, and RunError."""
        reply = await self._send(SHOTS, "hold", by, reason=reason or by, mammals=mammals)
        if reply.outcome != "done":
            text = f"Fire is NOT known to be held: {reply.text}. Call the operator, or turn the key."
            self.hub.raise_alarm("hold", text)
            raise RunError(text)
        return f"Fire is held: {reply.text}."

    def edit(self, station: str, shot: str, phase: str, time_s: float | None, by: str) -> None:
        """Moves or adds a pick or, with no time, deletes it."""
        trace = self.hub.traces.trace(station, shot)
        if trace is None:
            raise InputError(f"{station} has no trace of shot {shot}")
        self.hub.edits.change(trace, self.hub.traces.picks([trace.id]), phase, time_s, by)
        self.hub.section_changed(station)

    def undo(self, number: int, by: str) -> None:
        """Takes back the latest edit; see `Edits.undo`."""
        edits = self.hub.edits
        station = edits.done[-1].fields["station"] if edits.done else ""
        edits.undo(number, by)
        self.hub.section_changed(station)
