"""Warnings that a later step must recognise. They carry a kind, so that their wording is free to change."""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from typing import Any, Self


class WarningKind(StrEnum):
    ASSUMED_SOUND_SPEED = "assumed_sound_speed"
    NO_ANISOTROPY = "no_anisotropy"
    OLD_SEGY_READERS = "old_segy_readers"
    REPEATED_SHOTS = "repeated_shots"
    TIMING_JUMP = "timing_jump"
    UNCORRECTED_CLOCK = "uncorrected_clock"


class KindedWarning(str):
    """A warning that is a string like any other, and also has a `kind`."""

    kind: WarningKind

    def __new__(cls, kind: WarningKind, sentence: str) -> Self:
        warning = super().__new__(cls, sentence)
        warning.kind = kind
        return warning

    def __getnewargs__(self) -> tuple[WarningKind, str]:  # type: ignore[override]
        """Support pickling, by which a warning comes back from a worker process."""
        return self.kind, str(self)


def kind_of(warning: str) -> WarningKind | None:
    """Return a warning's kind, or None if it is a plain string."""
    return warning.kind if isinstance(warning, KindedWarning) else None


def warnings_as_stored(warnings: Iterable[str]) -> dict[str, Any]:
    """Build a summary's `warnings`, each once, and its `warning_kinds`, which has the kind or None for each."""
    distinct = list(dict.fromkeys(warnings))
    kinds = [kind_of(warning) for warning in distinct]
    return {
        "warnings": [str(warning) for warning in distinct],
        "warning_kinds": [None if kind is None else kind.value for kind in kinds],
    }


def stored_warnings(summary: Mapping[str, Any]) -> list[str]:
    """Read a summary's warnings back, with their kinds. A summary stored without kinds gives plain strings."""
    sentences = summary["warnings"]
    kinds = summary.get("warning_kinds") or [None] * len(sentences)
    warnings: list[str] = []
    for sentence, kind in zip(sentences, kinds, strict=True):
        warnings.append(KindedWarning(WarningKind(kind), sentence) if kind else sentence)
    return warnings
