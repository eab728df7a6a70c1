"""The sections of the cruise file that point at handed-over files, and say how to read a deck sheet."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from obsdeck.cruise._shooting_settings import Section

SKEW_SIGNS = {"instrument minus gps": 1, "gps minus instrument": -1}
SKEW_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


def _as_list(setting: Any) -> Any:
    return [setting] if isinstance(setting, str) else setting


def _in_lower_case(setting: Any) -> Any:
    return setting.lower() if isinstance(setting, str) else setting


Listed = Annotated[tuple[str, ...], BeforeValidator(_as_list)]  # one name, or a list of them
SkewSign = Literal["instrument minus gps", "gps minus instrument"]


class Files(Section):
    """[files]: files or folders, each absolute or relative to the cruise folder."""

    deployments: Listed = ()
    shots: Listed = ()
    recordings: Listed = ()
    raw: Listed = ()
    clocks: Listed = ()
    ranging: Listed = ()
    gathers: Listed = ()
    picks: Listed = ()


class Deployments(Section):
    """[deployments]: the sign and the unit of a deck sheet's clock skews, which override what the sheet says."""

    skew_sign: Annotated[SkewSign | None, BeforeValidator(_in_lower_case)] = None
    skew_unit: Literal["s", "ms", "us"] | None = None
