"""Fault scripts: lines of `[SECONDS] DEVICE KIND [DURATION]`."""

import re
from dataclasses import dataclass
from pathlib import Path

from obsdeck.basics._errors import InputError
from obsdeck.tables._text import read_text
from sim.devices._bench import Bench

_NUMBER = r"(\d{1,7}(?:\.\d*)?)"


@dataclass(frozen=True, order=True)
class Fault:
    after_s: float
    device: str
    kind: str
    seconds: float


def parse_fault(bench: Bench, text: str, path: Path | None = None, line: int | None = None) -> Fault:
    if not (match := re.fullmatch(rf"(?:{_NUMBER} +)?(\S+) +([a-z-]+)(?: +{_NUMBER})?", " ".join(text.split()))):
        raise InputError(f"{text.strip()!r} is not a fault such as '30 OBS01 unplug 5'", path, line)
    try:
        bench._cable(match[2]).check(match[3])
    except InputError as error:
        raise InputError(error.cause, path, line) from None
    return Fault(float(match[1] or 0), match[2], match[3], float(match[4] or 5))


def read_script(bench: Bench, path: Path) -> list[Fault]:
    lines = enumerate((line.partition("#")[0] for line in read_text(path).split("\n")), 1)
    return [parse_fault(bench, line, path, number) for number, line in lines if line.strip()]
