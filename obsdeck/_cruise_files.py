"""The sections of the cruise file that point at handed-over files, and say how to read a deck sheet."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from obsdeck._shooting_settings import Section

SKEW_SIGNS = {"instrument minus gps": 1, "gps minus instrument": -1}
SKEW_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


def _in_lower_case(given: Any) -> Any:
    return given.lower() if isinstance(given, str) else given


Listed = Annotated[tuple[str, ...], BeforeValidator(_as_list)]


class Files(Section):
    """Files or folders, each absolute or relative to the cruise folder."""

    deployments: Listed = ()
    shots: Listed = ()
    recordings: Listed = ()
    raw: Listed = ()
    clocks: Listed = ()
    ranging: Listed = ()
    gathers: Listed = ()
    picks: Listed = ()


class Deployments(Section):
    skew_sign: Annotated[
        Literal["instrument minus gps", "gps minus instrument"] | None, BeforeValidator(_in_lower_case)
    ] = None
    skew_unit: Literal["s", "ms", "us"] | None = None
