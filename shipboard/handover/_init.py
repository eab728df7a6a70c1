"""`obsdeck init --from`."""

import json
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit import TOMLDocument

from obsdeck._arguments import PathLike, Paths, as_paths, check_range
from obsdeck._cruise import VERSION, Cruise, cruise_from, load_cruise
from obsdeck._cruise_files import SKEW_SIGNS, SKEW_UNITS_S, Files
from obsdeck._errors import InputError
from obsdeck._files import files_in, staged
from obsdeck._json import plain
from obsdeck._progress import track
from obsdeck._recordings import INDEX, remembered_in
from obsdeck._text import read_text
from obsdeck._words import listed
from shipboard._experiment import Sites
from shipboard._steps._gather_files import SUFFIXES
from shipboard._steps._ocean import SpeedOption, speed_option
from shipboard.formats._geometry import read_stations
from shipboard.formats._shots import DEEPEST_AIRGUN_M
from shipboard.handover import _rivals
from shipboard.handover._lacks import lacks_of, skews_lack_a_meaning, stated_in_headers
from shipboard.handover._recognise import Found, recognise
from shipboard.ocean._frame import Frame

_SEEN, _SEEN_VERSION = ".seen.json", 1
_OCEAN = "bathymetry", "sound_speed"
_DERIVED = "results", "report", "deck", "instruments", "shots", "cruise.toml", "edited_picks.csv"
_FEWEST_IN_A_FOLDER = 3
_HEADING = """\
# The files stay where they are. Run obsdeck init --from again to take in new ones; your settings are kept.
# Any option of a step goes in a table named after it, such as [gather] or [invert.tomo].
"""
_READING_GATHERS = """
# [pick]
# reduced = 7000  # example: the reduction velocity that is already in the gathers, in m/s
"""


def _name_in(root: Path, path: Path) -> str:
    """Relative if the file is in the cruise folder or beside it, so that the two can be moved together."""
    relative = Path(os.path.relpath(path.parent.resolve() / path.name, root.resolve()))
    return (relative if relative.parts[1:2] != ("..",) else Path(os.path.abspath(path))).as_posix()  # noqa: PTH100


def _seen(root: Path) -> set[str]:
    """The files that an earlier run weighed. One that the user has since taken out of the settings stays out."""
    if not (root / _SEEN).exists():
        return set()
    try:
        record = json.loads(read_text(root / _SEEN))
        if record["version"] > _SEEN_VERSION:
            raise InputError("was written by a later obsdeck", root / _SEEN)
        return set(record["files"])
    except (ValueError, KeyError, TypeError):
        raise InputError("is damaged; delete it, and every file will be weighed afresh", root / _SEEN) from None


def _entries(new: list[Found], every: list[Found], folders: list[Path]) -> list[Path]:
    """The fewest folders and files that hold the `new` files of one kind, and nothing to be misread with them."""
    kind, wanted = new[0].kind, {found.path for found in new}
    readable = {found.path for found in new if kind != "gathers" or found.path.suffix.lower() in SUFFIXES}
    harmless = {
        found.path for found in every if kind == "recordings" and not found.kind and "miniSEED" not in found.what
    }
    mixed = {parent for found in every if found.path not in readable | harmless for parent in found.path.parents}
    held = Counter(parent for path in wanted for parent in path.parents)
    within = {parent for parent in held if any(folder == parent or folder in parent.parents for folder in folders)}
    pure = {parent for parent in within - mixed if held[parent] >= (1 if kind == "recordings" else _FEWEST_IN_A_FOLDER)}
    return sorted({next((parent for parent in reversed(path.parents) if parent in pure), path) for path in wanted})


def _table(document: TOMLDocument, name: str) -> Any:
    if name not in document:
        document[name] = tomlkit.table()
    return document[name]


def _add_files(document: TOMLDocument, root: Path, new: list[Found], every: list[Found], folders: list[Path]) -> None:
    for kind in Files.model_fields:
        if of_kind := [found for found in new if found.kind == kind]:
            files = _table(document, "files")
            before = files.get(kind, [])
            names = [before] if isinstance(before, str) else list(before)
            names += [_name_in(root, path) for path in _entries(of_kind, every, folders)]
            files[kind] = tomlkit.item(names).multiline(len(names) > 1)
    for found in (found for found in new if found.kind in _OCEAN):
        _table(document, "ocean")[found.kind] = _name_in(root, found.path)


def _set_skews(document: TOMLDocument, sign: str | None, unit: str | None) -> None:
    for option, value, choices in (("skew_sign", sign, SKEW_SIGNS), ("skew_unit", unit, SKEW_UNITS_S)):
        if value is not None:
            meaning = value.lower().replace("-", " ")
            if meaning not in choices:
                named = " or ".join(choice.replace(" ", "-") for choice in choices)
                raise InputError(f"--{option.replace('_', '-')} is {value}; give {named}")
            _table(document, "deployments")[option] = meaning


def _in_cruise(cruise: Cruise) -> dict[Path, str]:
    """The kind of each file that the settings point at."""
    entries = [(kind, path) for kind in Files.model_fields for path in cruise.handed(kind)]
    entries += [
        (kind, cruise.path(name)) for kind in _OCEAN if isinstance(name := getattr(cruise.settings.ocean, kind), str)
    ]
    return {file.resolve(): kind for kind, path in entries if path.exists() for file in files_in([path])}


def _deployed(paths: Iterable[Path]) -> tuple[Frame, Sites] | None:
    try:
        return read_stations(paths) if (paths := list(paths)) else None
    except InputError:
        return None


def _chosen(every: list[Found], cruise: Cruise, seen: set[str]) -> _rivals.Choice:
    held = _in_cruise(cruise)
    settled = {found.path for found in every if found.kind and found.path.resolve() in held}
    known = [found for found in every if found.kind]
    elsewhere = held.keys() - {found.path.resolve() for found in every}
    known += [found for found in map(recognise, sorted(elsewhere)) if found.kind]
    choice = _rivals.Choice(known, settled | elsewhere, [found for found in every if not found.kind])
    choice.drop(
        [found for found in known if _name_in(cruise.root, found.path) in seen], "left out of cruise.toml before"
    )
    for kind, value in (
        ("sound_speed", cruise.settings.ocean.sound_speed),
        ("bathymetry", cruise.settings.ocean.water_depth_m),
    ):
        if isinstance(value, float):
            choice.drop(choice.of(kind), f"not needed, since [ocean] gives {value:g}")
    _rivals.choose_deployments(choice)
    deployed = _deployed(found.path for found in choice.of("deployments"))
    _rivals.choose_shot_logs(choice)
    _rivals.choose_picks(choice)
    _rivals.choose_recordings(choice, deployed and deployed[1])
    _rivals.choose_bathymetry(choice, deployed)
    _rivals.choose_cast(choice)
    return choice


def _grouped(files: list[Found]) -> list[dict[str, Any]]:
    """Files of one kind and format are told of together, by the folder that holds them all."""
    groups = defaultdict(list)
    for found in files:
        groups[found.kind, found.what].append(found.path)
    return [{"setting": kind, "what": what, "files": paths} for (kind, what), paths in groups.items()]


def _offered(folders: list[Path], root: Path) -> list[Path]:
    """Less the cruise's own files, in case it lies in the hand-over."""
    derived = [root.resolve() / name for name in _DERIVED if (root / "cruise.toml").exists()]
    offered = []
    for path in files_in(folders):
        place = path.parent.resolve() / path.name
        if not any(place == ours or ours in place.parents for ours in derived):
            offered.append(path)
    return offered


def init_cruise(
    cruise: PathLike,
    *,
    folders: Paths,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    layback_m: float | None = None,
    gun_delay_s: float | None = None,
    skew_sign: str | None = None,
    skew_unit: str | None = None,
    ask: Callable[[Path], tuple[str | None, str | None]] | None = None,
) -> dict[str, Any]:
    """Write a cruise.toml that points at the files handed over in `folders`, which are recognised by their content.

    Nothing is copied or changed. If the cruise exists, new files are added and its settings are kept, unless they are
    given here. `ask` is called with a deck sheet whose skews lack a sign or a unit, and returns those.

    The summary lists what was `taken`, what of that is `new`, what was `passed_over`, the `unused_columns`, the
    `doubts` where two files could be the same thing, what is `missing`, and `warnings` about files that cannot be read.
    """
    check_range("--source-depth", source_depth_m, 0, 11_000, "metres")
    check_range("--layback", layback_m, -2000, 2000, "metres")
    check_range("--gun-delay", gun_delay_s, -10, 10, "seconds")
    root, given, speed = Path(cruise), as_paths(folders), speed_option(sound_speed)
    if (root / "cruise.toml").exists():
        document = tomlkit.parse(read_text(load_cruise(root).file))
    else:
        document = tomlkit.parse(f"{_HEADING}version = {VERSION}\n")
        document["name"] = root.resolve().name
    if speed is not None:
        if isinstance(speed, Path) and not speed.is_file():
            raise InputError("no such file", speed)
        _table(document, "ocean")["sound_speed"] = _name_in(root, speed) if isinstance(speed, Path) else speed

    def so_far() -> Cruise:
        return cruise_from(tomlkit.dumps(document), root)

    with staged(root) as scratch, remembered_in(root / "results" / INDEX, scratch / "results" / INDEX):
        every = [recognise(path) for path in track(_offered(given, root), "Looking through the files")]
        seen = _seen(root)
        choice = _chosen(every, so_far(), seen)
        if not choice.taken:
            raise InputError(f"holds nothing that obsdeck reads, among {len(every)} files", listed(given))
        new = [found for found in choice.taken if found.path not in choice.settled]
        _add_files(document, root, new, [*choice.taken, *choice.passed_over], given)
        stated = stated_in_headers([found.path for found in new if found.kind == "shots"])
        stated = {name: value for name, value in stated.items() if name not in document.get("source", {})}
        towing = {"depth_m": source_depth_m, "layback_m": layback_m, "delay_s": gun_delay_s}
        towing = {name: value for name, value in towing.items() if value is not None}
        if "source" not in document and (source_depth_m or 0) < DEEPEST_AIRGUN_M:
            _table(document, "source")["kind"] = "airgun"
        if stated | towing:
            _table(document, "source").update(stated | towing)
        _set_skews(document, skew_sign, skew_unit)
        if ask and (sheet := skews_lack_a_meaning(so_far())):
            _set_skews(document, *ask(sheet))
        deployed = _deployed(files_in(so_far().station_tables))
        missing = list(lacks_of(so_far(), deployed, choice.doubts))
        text = tomlkit.dumps(document)
        (scratch / "cruise.toml").write_text(
            text + _READING_GATHERS * (bool(choice.of("gathers")) and "[pick]" not in text), "utf-8"
        )
        weighed = {_name_in(root, found.path) for found in every if found.kind}
        (scratch / _SEEN).write_text(json.dumps({"version": _SEEN_VERSION, "files": sorted(seen | weighed)}))
    offered = {found.path for found in every}
    summary = {
        "cruise": root / "cruise.toml",
        "taken": _grouped([found for found in choice.taken if found.path in offered]),
        "new": [found.path for found in new],
        "passed_over": _grouped(choice.passed_over),
        "stated": {name: value for name, value in stated.items() if name not in towing},
        "unused_columns": [
            {"file": found.path, "headings": list(found.unused)} for found in choice.taken if found.unused
        ],
        "doubts": choice.doubts,
        "missing": missing,
        "warnings": [f"{found.problem}." for found in every if found.problem],
    }
    return dict(plain(summary))
