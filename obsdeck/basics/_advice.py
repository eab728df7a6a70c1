"""Keeps a message from advising an option that its reader cannot give.

File readers and steps are shared by many commands, and their messages name the options of the usual one. When such a
message reaches the user of another command, the advice is reworded or left out.
"""

import re
from collections.abc import Callable

_OPTION = re.compile(r"(?<![\w/-])--[a-z]+(?:-[a-z]+)*")
_OPTION_WITH_VALUE = re.compile(rf"({_OPTION.pattern})( -?\d+(?:\.\d+)?(?!\w))?")
_CLAUSE_BREAK = re.compile(r"(; |, or (?=give|else)|(?<=\.) (?=[A-Z]))")
_FOR_ANOTHER_COMMAND = re.compile(r"\b(run|obsdeck) [a-z]")
_ASIDE = re.compile(r" \([^()]*--[a-z][^()]*\)")  # words in brackets that name an option


def with_usable_advice(message: str, in_place_of: Callable[[str], str | None]) -> str:
    """Reword the options that a message names, and leave out the advice that cannot be followed.

    `in_place_of` maps an option to what stands for it here: a name, perhaps followed by a space and where it is set.
    It returns None if nothing does. A clause or a bracketed aside that names such an option is left out, unless it says
    which command to run with it. The first clause is always kept.
    """

    def is_unusable(text: str) -> bool:
        if _FOR_ANOTHER_COMMAND.search(text):
            return False
        return any(in_place_of(option) is None for option in _OPTION.findall(text))

    def aside_if_usable(aside: re.Match[str]) -> str:
        return "" if is_unusable(aside[0]) else aside[0]

    def reworded(match: re.Match[str]) -> str:
        option, value = match.groups("")  # a value begins with its space
        name, _, place = (in_place_of(option) or option).partition(" ")
        if not place:
            return name + value
        if value:
            return f"{name} ={value} {place}"
        return f"{name} {place}"

    if not _OPTION.search(message):
        return message
    kept, *rest = _CLAUSE_BREAK.split(_ASIDE.sub(aside_if_usable, message))
    for separator, clause in zip(rest[::2], rest[1::2], strict=True):
        if not is_unusable(clause):
            kept += separator + clause
    if message.endswith(".") and not kept.endswith("."):
        kept += "."
    return _OPTION_WITH_VALUE.sub(reworded, kept)
