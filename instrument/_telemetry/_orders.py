"""Decides which commands are acted on: each once, and none that is retained, expired or meant for an earlier run.

Times are seconds of the unit's own uptime, so no wall clock need be right.
"""

from typing import NamedTuple

from obsdeck.journals._messages import Command, Outcome, Reply

LONGEST_TEXT = 2000  # characters that a text in a message may have

_LONGEST_LIFE_S = 120.0  # of a command
_REMEMBERED_S = 2 * _LONGEST_LIFE_S  # after a command expires, for which a repeat of it gets the same reply


class _Answer(NamedTuple):
    forget_at_s: float
    reply: Reply


class Orders:
    def __init__(self, session: str) -> None:
        self._session = session
        self._answers: dict[str, _Answer] = {}  # by the command's id

    def admit(self, command: Command, retained: bool, uptime_s: float) -> Reply | None:
        """None if the command is to be carried out now. Otherwise its reply: a refusal, or a repeat's latest one."""
        self._answers = {key: answer for key, answer in self._answers.items() if uptime_s < answer.forget_at_s}
        if command.id in self._answers:
            return self._answers[command.id].reply
        refusal = self._refusal(command, retained, uptime_s)
        if refusal:
            return Reply(session=self._session, id=command.id, outcome="refused", text=refusal)
        self.answer(command, "accepted")
        return None

    def _refusal(self, command: Command, retained: bool, uptime_s: float) -> str:
        if retained:
            return "it was retained by the broker, so it may be old"
        if command.session != self._session:
            return "it was meant for an earlier run of this program"
        if uptime_s > command.expires_uptime_s:
            return "it had expired"
        if command.expires_uptime_s > uptime_s + _LONGEST_LIFE_S:
            return f"it would last over {_LONGEST_LIFE_S:g} s"
        return ""

    def answer(self, command: Command, outcome: Outcome, text: str = "") -> Reply:
        """Make the reply to a command, and remember it in case the command is repeated."""
        reply = Reply(session=self._session, id=command.id, outcome=outcome, text=text[:LONGEST_TEXT])
        self._answers[command.id] = _Answer(command.expires_uptime_s + _REMEMBERED_S, reply)
        return reply
