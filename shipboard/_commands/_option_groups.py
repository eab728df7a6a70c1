"""Groups of options that many commands take: the geometry, the ocean, the header overrides and the enhancements.

Each group is a dataclass. A command takes one parameter of that type, and `with_option_groups` shows Typer an option
for each field in its place. The fields are named as the keywords of the public functions, so a command passes a
group on with `**vars(group)`.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

from typer import Option

import shipboard
from shipboard._commands import _options as shared


class OptionGroup:
    """The base of the dataclasses that `with_option_groups` expands."""


@dataclass
class GeometryOptions(OptionGroup):
    """Where the stations and the shots are."""

    stations: Annotated[Path, Option(metavar="FILE", help="Table of station, position and depth_m, or a deck sheet.")]
    shots: Annotated[
        list[Path], Option(metavar="FILE", help="Table of shots, or an OBSIP, P1/90 or SPS log. May be repeated.")
    ]
    source_depth_m: shared.SourceDepth = None


@dataclass
class GeometryOverrideOptions(OptionGroup):
    """The geometry, for a command that can also take it from the gathers' headers."""

    stations: Annotated[Path | None, Option(metavar="FILE", help="Positions to use in place of the headers'.")] = None
    shots: shared.OptionalShots = None
    source_depth_m: shared.SourceDepth = None


@dataclass
class OceanOptions(OptionGroup):
    """The water's sound speed, and the seafloor."""

    sound_speed: shared.SoundSpeed = None
    bathymetry: shared.Bathymetry = None
    water_depth_m: shared.WaterDepth = None


@dataclass
class HeaderOptions(OptionGroup):
    """Values to use in place of those in a gather's headers."""

    interval_s: Annotated[float | None, Option("--interval", metavar="S", help="Override: the sample interval.")] = None
    delay_s: Annotated[
        float | None, Option("--delay", metavar="S", help="Override: the first sample's time after the shot.")
    ] = None
    offset_scale: shared.OffsetScale = None
    receiver_depth_m: Annotated[
        float | None, Option("--receiver-depth", metavar="M", help="Override: the receiver's depth.")
    ] = None
    station: Annotated[str | None, Option("--station", metavar="NAME", help="Override: the station's name.")] = None
    samples: Annotated[int | None, Option(metavar="N", help="Override: samples in a trace.")] = None
    sample_format: Annotated[
        str | None, Option(metavar="NAME", help="Override: ibm, ieee, ieee64, int32, int16 or int8.")
    ] = None
    traces: Annotated[
        Path | None, Option(metavar="FILE", help="Override: table of file, trace, offset_m and shot_time_s.")
    ] = None

    def overrides(self) -> "shipboard.HeaderOverrides":
        return shipboard.HeaderOverrides(**vars(self))


@dataclass
class EnhancementOptions(OptionGroup):
    """The filters that bring out a first break."""

    deconvolve_s: Annotated[
        tuple[float, float] | None,
        Option("--deconvolve", metavar="GAP LENGTH", help="Gapped deconvolution against the bubble, in s."),
    ] = None
    agc_s: Annotated[float | None, Option("--agc", metavar="S", help="Automatic gain control over this long.")] = None
    mix_traces: Annotated[int | None, Option("--mix", metavar="N", help="Mix this many traces along --reduce.")] = None
    pz_sum: Annotated[bool, Option("--pz-sum", help="Sum hydrophone and vertical against the water multiple.")] = False
    mute_previous: Annotated[bool, Option("--mute-previous", help="Mute the water waves of earlier shots.")] = False


class Without:
    """Leaves fields of a group off one command, as in `Annotated[HeaderOptions, Without("traces")]`.

    They keep their defaults.
    """

    def __init__(self, *field_names: str) -> None:
        self.field_names = field_names


def _group_in(annotation: Any) -> tuple[type[OptionGroup], list[inspect.Parameter]] | None:
    """The group that a parameter's annotation names, and the options that it offers. None for a plain option."""
    left_off: tuple[str, ...] = ()
    if get_origin(annotation) is Annotated:
        annotation, marker = get_args(annotation)
        if isinstance(marker, Without):
            left_off = marker.field_names
    if annotation not in OptionGroup.__subclasses__():
        return None
    fields = inspect.signature(annotation).parameters.values()
    return annotation, [field for field in fields if field.name not in left_off]


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command an option for each field of the groups that it takes, and pass it the groups filled in.

    On the help page a group's required options come first, and its others stand where the group's parameter does.
    """
    groups = {}
    required = []
    others = []
    for parameter in inspect.signature(command).parameters.values():
        group = _group_in(parameter.annotation)
        if group is None:
            others.append(parameter)
            continue
        groups[parameter.name] = group
        _, fields = group
        for field in fields:
            if field.default is field.empty:
                required.append(field)
            else:
                others.append(field)

    @functools.wraps(command)
    def expanded(**options: Any) -> None:
        filled_groups = {}
        for name, (group_type, fields) in groups.items():
            values = {field.name: options.pop(field.name) for field in fields}
            filled_groups[name] = group_type(**values)
        command(**options, **filled_groups)

    # Typer reads both the signature and the annotations.
    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in required + others]
    vars(expanded)["__signature__"] = inspect.Signature(parameters)
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
