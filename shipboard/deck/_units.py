"""What the hub has heard from each unit, which is a recorder or the shot controller, and the commands that it sends.

No wall clock is trusted. Each status carries its program's uptime, so the hub can tell when that program began by its
own steady clock. From that it knows how old a status is, even one that was held up on the way, and it can give a
command an expiry in the program's own uptime. A program is known by its session, which is new at each start.
"""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from obsdeck.journals._broker_link import BrokerLink
from obsdeck.journals._messages import Action, Command, Message, Reply, Status

LONGEST_CRUISE_NAME = 2000  # letters of it that a status carries
_FRESH_S = 4.0  # a unit whose last status is older is out of touch
_FORGOTTEN_S = 60  # a program that has been silent for this long is forgotten
_LIFE_S = 4.0  # after which a command expires
_REPEAT_S = 0.5  # between repeats of a command that is not answered
_LONGEST_TASK_S = 90.0  # for which a command that was accepted is waited for
_MOST_UNITS = 500  # which bounds the memory that stray names can take
_STEADY_CLOCK_DRIFT = 1e-3  # the most by which two steady clocks' rates are taken to differ


@dataclass(frozen=True)
class _Program:
    """One session's latest status. Its uptime was 0 at `origin_s` of our steady clock, by its quickest status."""

    status: Status
    origin_s: float

    @property
    def spoke_s(self) -> float:
        return self.origin_s + self.status.uptime_s


def _is_dry_run(status: Status) -> bool:
    return status.shooting is not None and status.shooting.dry_run


def _all_replied(sessions: list[str], replies: Mapping[str, Reply]) -> bool:
    return bool(sessions) and replies.keys() >= set(sessions)


@dataclass
class Unit:
    """What is known under one name. Times are of the hub's steady clock.

    Attributes
    ----------
    status
        The latest from the program whose data are taken.
    link
        "up", "closed" after an orderly end, or "lost".
    heard_s
        When that status was sent, not when it came. None if all that is known is one that the broker retained.
    sequence
        The number of its latest message of live samples.
    programs
        Every program that has lately spoken under this name, by session.
    """

    status: Status | None = None
    link: str = "lost"
    heard_s: float | None = None
    sequence: int = 0
    programs: dict[str, _Program] = field(default_factory=dict)

    def speaking(self, now_s: float) -> list[str]:
        """The sessions that have a fresh status."""
        return [session for session, program in self.programs.items() if now_s - program.spoke_s < _FRESH_S]

    def age_s(self, now_s: float) -> float | None:
        return None if self.heard_s is None else now_s - self.heard_s

    def in_touch(self, now_s: float) -> bool:
        return self.link == "up" and self.heard_s is not None and now_s - self.heard_s < _FRESH_S

    def _on_same_connection(self, status: Status) -> _Program | None:
        """The program that sent this status, if it was last heard on the same connection to the broker."""
        program = self.programs.get(status.session)
        return program if program and program.status.connection == status.connection else None

    def hear_will(self, will: Status) -> None:
        """Takes in the broker's word that a connection was lost. That can come after its sender is back on another."""
        if self._on_same_connection(will):
            del self.programs[will.session]
        current = self.status or will
        if current.session == will.session and current.connection == will.connection:
            self.link = "lost"

    def hear_live_status(self, status: Status, now_s: float) -> None:
        origin_s = now_s - status.uptime_s
        before = self._on_same_connection(status)
        if before:  # a delay makes the origin seem later, so it may move later only as fast as the clocks drift
            elapsed_s = max(status.uptime_s - before.status.uptime_s, 0)
            origin_s = min(origin_s, before.origin_s + _STEADY_CLOCK_DRIFT * elapsed_s)
        program = _Program(status, origin_s)
        self.programs = {
            session: other for session, other in self.programs.items() if now_s - other.spoke_s < _FORGOTTEN_S
        }
        self.programs[status.session] = program
        if status.link == "closed":
            del self.programs[status.session]

        # Another program takes the name over only from one that is out of touch, or from a dry run.
        current = self.status or status
        is_same_program = status.session == current.session
        replaces_dry_run = _is_dry_run(current) and not _is_dry_run(status)
        if is_same_program or not self.in_touch(now_s) or replaces_dry_run:
            if not is_same_program:
                self.sequence = 0
            self.status = status
            self.link = status.link
            self.heard_s = program.spoke_s


class Units:
    """Every unit, by name. Indexing by a name that has not been heard gives a blank one."""

    def __init__(self) -> None:
        self.by_name: dict[str, Unit] = {}
        self._awaited: dict[tuple[str, str], asyncio.Queue[Reply]] = {}  # by a command's session and id

    def __getitem__(self, name: str) -> Unit:
        return self.by_name.get(name) or Unit()

    def hear_status(self, name: str, status: Status, retained: bool, now_s: float) -> None:
        if name not in self.by_name and len(self.by_name) >= _MOST_UNITS:
            return
        unit = self.by_name.setdefault(name, Unit())
        if status.link == "lost":
            unit.hear_will(status)
        elif retained:
            unit.status = unit.status or status
        else:
            unit.hear_live_status(status, now_s)

    def speaks_for(self, name: str, message: Message, cruise_name: str) -> bool:
        """Whether a message's data are taken: only from one program for each name, and only if it is on this cruise."""
        status = self[name].status
        if status is None:
            return False
        return status.session == message.session and status.cruise == cruise_name[:LONGEST_CRUISE_NAME]

    def hear_reply(self, reply: Reply) -> None:
        queue = self._awaited.get((reply.session, reply.id))
        if queue:
            queue.put_nowait(reply)

    def _targets(self, name: str, action: Action) -> list[str]:
        """The sessions to command: the unit's own and, for a hold, every other shot controller that can be heard."""
        unit = self[name]
        sessions = []
        if unit.status and unit.status.session in unit.programs:
            sessions.append(unit.status.session)
        if action == "hold":
            sessions += unit.speaking(time.monotonic())
        return list(dict.fromkeys(sessions))

    async def command(self, link: BrokerLink, name: str, action: Action, **fields: Any) -> AsyncIterator[Reply]:
        """Sends a command, and yields its reply; or "accepted" and then the reply, if it takes time.

        It is repeated until it is answered. It is given up only once it has expired, so that a command that is reported
        as unanswered cannot be acted on later. If it went to several programs, it is "done" only if all say so.
        """
        queue = asyncio.Queue[Reply]()
        expiry_s = time.monotonic() + _LIFE_S
        deadline_s = expiry_s + _REPEAT_S
        was_accepted = False
        sent: dict[str, Command] = {}  # by session
        replies: dict[str, Reply] = {}  # the final ones, by session
        try:
            while True:
                left_s = deadline_s - time.monotonic()
                if left_s <= 0:
                    break
                # Only a hold goes on looking for programs once it has been sent to one.
                targets = self._targets(name, action) if action == "hold" or not sent else list(sent)
                for session in set(targets) - sent.keys():
                    expiry_uptime_s = expiry_s - self[name].programs[session].origin_s
                    command_id = secrets.token_hex(8)
                    self._awaited[session, command_id] = queue
                    sent[session] = Command(
                        session=session, id=command_id, action=action, expires_uptime_s=expiry_uptime_s, **fields
                    )
                with contextlib.suppress(TimeoutError):  # which leads to the next repeat
                    async with asyncio.timeout(min(_REPEAT_S, left_s)):
                        for session in set(targets) - replies.keys():
                            await link.send(name, sent[session])
                        while not _all_replied(targets, replies):
                            reply = await queue.get()
                            if reply.outcome != "accepted":
                                replies[reply.session] = reply
                            elif not was_accepted:
                                break
                    if _all_replied(targets, replies):
                        final = [replies[session] for session in targets]
                        undone = [answer for answer in final if answer.outcome != "done"]
                        yield (undone or final)[0]
                        return
                    was_accepted = True
                    deadline_s = expiry_s + _LONGEST_TASK_S
                    yield reply
        finally:
            for session, command in sent.items():
                del self._awaited[session, command.id]
        if link.problem:
            text = f"the broker is out of reach: {link.problem}"
        elif sent:
            text = "it did not answer, so whether it obeyed is not known"
        else:
            text = "it is out of touch"
        yield Reply(session=link.session, id="none", outcome="failed", text=text)
