"""Keeps a message from advising an option that its reader cannot give.

Readers and steps are shared by many commands, and their messages name the options of the usual one.
"""

import re
from collections.abc import Callable

_OPTION = re.compile(r"(?<![\w/-])--[a-z]+(?:-[a-z]+)*")
_WITH_VALUE = re.compile(rf"({_OPTION.pattern})( -?\d+(?:\.\d+)?(?!\w))?")
_CLAUSE_BREAK = re.compile(r"(; |, or (?=give|else)|(?<=\.) (?=[A-Z]))")
_FOR_ANOTHER_COMMAND = re.compile(r"\b(run|obsdeck) [a-z]")
_ASIDE = re.compile(r" \([^()]*--[a-z][^()]*\)")


def with_usable_advice(message: str, in_place_of: Callable[[str], str | None]) -> str:
    """`in_place_of` gives what stands for an option here, as its name and then where it is set; or None if
    nothing does. A later clause or an aside that
    names such an option is left out, unless it says which command to run with it."""

    def unusable(text: str) -> bool:
        return not _FOR_ANOTHER_COMMAND.search(text) and any(
            in_place_of(option) is None for option in _OPTION.findall(text)
        )

    if not _OPTION.search(message):
        return message
    first, *rest = _CLAUSE_BREAK.split(_ASIDE.sub(lambda aside: "" if unusable(aside[0]) else aside[0], message))
    kept = first + "".join(
        joint + clause for joint, clause in zip(rest[::2], rest[1::2], strict=True) if not unusable(clause)
    )
    if message.endswith(".") and not kept.endswith("."):
        kept += "."

    def replaced(found: re.Match[str]) -> str:
        option, value = found.groups("")
        name, _, place = (in_place_of(option) or option).partition(" ")
        return f"{name}{value and ' =' + value} {place}" if place else name + value

    return _WITH_VALUE.sub(replaced, kept)
