"""`obsdeck init --from`: writes a cruise.toml that points at handed-over files, where they lie.

Every file is recognised by its content. Where two could be the same thing, such as two copies of a deck sheet, one is
selected. The selected files are listed under [files] and [ocean], by whole folders where that is safe. The cruise is
then read as the quick look would read it, to say what it still lacks.

The command may be run again as more files come. The cruise file is edited in place, so its settings and comments stay.
A hidden list of the files that have been considered keeps out any that the user has since removed from it.
"""

import json
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit import TOMLDocument

from obsdeck.archive._recordings import INDEX, remembered_in
from obsdeck.basics._arguments import PathLike, Paths, as_paths, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in, staged
from obsdeck.basics._json import plain
from obsdeck.basics._progress import track
from obsdeck.basics._words import listed
from obsdeck.cruise._cruise import VERSION, Cruise, cruise_from, load_cruise
from obsdeck.cruise._file_settings import SKEW_SIGNS, SKEW_UNITS_S, Files
from obsdeck.tables._text import read_text
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import Sites
from shipboard.formats.navigation._geometry import read_stations
from shipboard.formats.navigation._shots import DEEPEST_AIRGUN_M
from shipboard.handover import _selection
from shipboard.handover._lacks import missing_from, sheet_with_ambiguous_skews, stated_in_headers
from shipboard.handover._recognise import HandedFile, recognise
from shipboard.handover._selection import OCEAN_KINDS, Selection
from shipboard.jobs._gather_inputs import SUFFIXES
from shipboard.jobs._ocean_inputs import SpeedOption, speed_option

_SEEN = ".seen.json"  # the files that earlier runs have considered
_SEEN_VERSION = 1
_CRUISES_OWN = "results", "report", "deck", "instruments", "shots", "cruise.toml", "edited_picks.csv"
_FEWEST_IN_A_FOLDER = 3  # files of one kind, for the folder to be listed in their place; of recordings, one is enough
# The greatest values that the options may have.
_DEEPEST_SOURCE_M = 11_000
_LONGEST_LAYBACK_M = 2000
_LONGEST_GUN_DELAY_S = 10

_HEADING = """\
# The files stay where they are. Run obsdeck init --from again to take in new ones; your settings are kept.
# Any option of a step goes in a table named after it, such as [gather] or [invert.tomo].
"""
_HINT_FOR_GATHERS = """
# [pick]
# reduced = 7000  # example: the reduction velocity that is already in the gathers, in m/s
"""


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
    given here.

    Parameters
    ----------
    cruise : path
        The cruise's folder, which is made if need be.
    folders : path or list of paths
        The folders, or single files, that were handed over.
    source_depth_m : float, optional
        The source's depth in metres. By default it is left to the shot logs and their headers.
    sound_speed : float or path, optional
        The water's sound speed in m/s, or a cast. The default is the deepest cast among the files, if there is one.
    layback_m : float, optional
        How far the source is behind the logged position, in metres. The default is what the logs' headers state.
    gun_delay_s : float, optional
        How long after the logged time the source fires, in seconds. The default is what the logs' headers state.
    skew_sign : {"instrument minus gps", "gps minus instrument"}, optional
        How the deck sheet's clock skews are meant, if it does not say. Hyphens may stand for the spaces.
    skew_unit : str, optional
        Their unit, such as "s" or "ms", if it does not say.
    ask : callable, optional
        Called with the path of a deck sheet whose skews still lack a sign or a unit. It returns the two, each of which
        may be None.

    Returns
    -------
    dict
        The summary.

        - `cruise`: the path of cruise.toml.
        - `taken`, `passed_over`: groups of files. Each has its `files`, the `setting` that they are listed under, and
          `what` they are or why they were passed over.
        - `new`: the files that this run added.
        - `stated`: the settings under [source] that were taken from the shot logs' headers.
        - `unused_columns`: for each `file` that has any, the `headings` that are not read.
        - `doubts`: a sentence for each case in which two files could be the same thing.
        - `missing`: a sentence for each thing that the cruise lacks.
        - `warnings`: a sentence for each file that cannot be read.
    """
    check_range("--source-depth", source_depth_m, 0, _DEEPEST_SOURCE_M, "metres")
    check_range("--layback", layback_m, -_LONGEST_LAYBACK_M, _LONGEST_LAYBACK_M, "metres")
    check_range("--gun-delay", gun_delay_s, -_LONGEST_GUN_DELAY_S, _LONGEST_GUN_DELAY_S, "seconds")
    root = Path(cruise)
    handed_folders = as_paths(folders)
    speed = speed_option(sound_speed)
    document = _open_document(root)
    _set_sound_speed(document, root, speed)

    def cruise_so_far() -> Cruise:
        return cruise_from(tomlkit.dumps(document), root)

    with staged(root) as scratch, remembered_in(root / "results" / INDEX, scratch / "results" / INDEX):
        paths = _offered_paths(handed_folders, root)
        offered = [recognise(path) for path in track(paths, "Looking through the files")]
        seen = _read_seen(root)
        selection = _select(offered, cruise_so_far(), seen)
        if not selection.taken:
            raise InputError(f"holds nothing that obsdeck reads, among {len(offered)} files", listed(handed_folders))
        new = [file for file in selection.taken if selection.is_new(file)]
        _add_files(document, root, new, [*selection.taken, *selection.passed_over], handed_folders)

        options = {"depth_m": source_depth_m, "layback_m": layback_m, "delay_s": gun_delay_s}
        stated = _set_source(document, [file.path for file in new if file.kind == "shots"], options)
        _set_skews(document, skew_sign, skew_unit)
        if ask:
            sheet = sheet_with_ambiguous_skews(cruise_so_far())
            if sheet:
                _set_skews(document, *ask(sheet))

        deployed = _deployed(files_in(cruise_so_far().station_tables))
        missing = list(missing_from(cruise_so_far(), deployed, selection.duplicates))
        text = tomlkit.dumps(document)
        if selection.of("gathers") and "[pick]" not in text:
            text += _HINT_FOR_GATHERS
        (scratch / "cruise.toml").write_text(text, "utf-8")
        seen |= {_name_in(root, file.path) for file in offered if file.kind}
        (scratch / _SEEN).write_text(json.dumps({"version": _SEEN_VERSION, "files": sorted(seen)}))

    offered_paths = set(paths)
    with_unused = [file for file in selection.taken if file.unused]
    summary = {
        "cruise": root / "cruise.toml",
        "taken": _grouped([file for file in selection.taken if file.path in offered_paths]),
        "new": [file.path for file in new],
        "passed_over": _grouped(selection.passed_over),
        "stated": stated,
        "unused_columns": [{"file": file.path, "headings": list(file.unused)} for file in with_unused],
        "doubts": selection.duplicates,
        "missing": missing,
        "warnings": [f"{file.problem}." for file in offered if file.problem],
    }
    return dict(plain(summary))


def _grouped(files: list[HandedFile]) -> list[dict[str, Any]]:
    """For the summary, in which files of one kind and format are told of together."""
    groups = defaultdict(list)
    for file in files:
        groups[file.kind, file.description].append(file.path)
    return [{"setting": kind, "what": description, "files": paths} for (kind, description), paths in groups.items()]


# Which files are taken


def _offered_paths(folders: list[Path], root: Path) -> list[Path]:
    """The files in these folders, less the cruise's own, in case it lies in the hand-over."""
    excluded = []
    if (root / "cruise.toml").exists():
        excluded = [root.resolve() / name for name in _CRUISES_OWN]
    offered = []
    for path in files_in(folders):
        place = path.parent.resolve() / path.name
        if not any(_is_within(place, folder) for folder in excluded):
            offered.append(path)
    return offered


def _is_within(path: Path, folder: Path) -> bool:
    return path == folder or folder in path.parents


def _read_seen(root: Path) -> set[str]:
    """The files that an earlier run considered, by their names in the cruise file."""
    path = root / _SEEN
    if not path.exists():
        return set()
    try:
        record = json.loads(read_text(path))
        if record["version"] > _SEEN_VERSION:
            raise InputError("was written by a later obsdeck", path)
        return set(record["files"])
    except (ValueError, KeyError, TypeError):
        raise InputError("is damaged; delete it, and every file will be weighed afresh", path) from None


def _files_of_cruise(cruise: Cruise) -> set[Path]:
    """Every file that the settings point at, resolved."""
    entries = []
    for kind in Files.model_fields:
        entries += cruise.listed_paths(kind)
    for kind in OCEAN_KINDS:
        name = getattr(cruise.settings.ocean, kind)
        if isinstance(name, str):
            entries.append(cruise.path(name))
    files = set()
    for entry in entries:
        if entry.exists():
            files |= {path.resolve() for path in files_in([entry])}
    return files


def _deployed(tables: Iterable[Path]) -> tuple[Frame, Sites] | None:
    """The map frame and the stations in these tables, if there are any and they can be read."""
    paths = list(tables)
    if not paths:
        return None
    try:
        return read_stations(paths)
    except InputError:
        return None


def _select(offered: list[HandedFile], cruise: Cruise, seen: set[str]) -> Selection:
    """Selects among the offered files, and those that the cruise has from elsewhere."""
    in_cruise = _files_of_cruise(cruise)
    elsewhere = in_cruise - {file.path.resolve() for file in offered}
    usable = [file for file in offered if file.kind]
    established = {file.path for file in usable if file.path.resolve() in in_cruise} | elsewhere
    usable += [file for file in map(recognise, sorted(elsewhere)) if file.kind]
    selection = Selection(usable, established, [file for file in offered if not file.kind])

    considered_before = [file for file in usable if _name_in(cruise.root, file.path) in seen]
    selection.drop(considered_before, "left out of cruise.toml before")
    ocean = cruise.settings.ocean
    for kind, value in (("sound_speed", ocean.sound_speed), ("bathymetry", ocean.water_depth_m)):
        if isinstance(value, float):
            selection.drop(selection.of(kind), f"not needed, since [ocean] gives {value:g}")

    _selection.choose_deployments(selection)
    deployed = _deployed(file.path for file in selection.of("deployments"))
    _selection.choose_shot_logs(selection)
    _selection.choose_picks(selection)
    _selection.choose_recordings(selection, deployed[1] if deployed else None)
    _selection.choose_bathymetry(selection, deployed)
    _selection.choose_cast(selection)
    return selection


# Editing the cruise file


def _open_document(root: Path) -> TOMLDocument:
    """The cruise file, once it is known to be sound, or else a new one."""
    if (root / "cruise.toml").exists():
        return tomlkit.parse(read_text(load_cruise(root).file))
    document = tomlkit.parse(f"{_HEADING}version = {VERSION}\n")
    document["name"] = root.resolve().name
    return document


def _table(document: TOMLDocument, name: str) -> Any:
    """A table of the cruise file, which is added if it is not there."""
    if name not in document:
        document[name] = tomlkit.table()
    return document[name]


def _name_in(root: Path, path: Path) -> str:
    """A file's name for the cruise file.

    It is relative if the file is in the cruise folder or beside it, so that the two can be moved together.
    """
    relative = Path(os.path.relpath(path.parent.resolve() / path.name, root.resolve()))
    if relative.parts[1:2] == ("..",):
        return Path(os.path.abspath(path)).as_posix()  # noqa: PTH100
    return relative.as_posix()


def _mixed_folders(new: list[HandedFile], all_files: list[HandedFile]) -> set[Path]:
    """The folders that hold, at any depth, something that would be misread along with the `new` files of one kind."""
    kind = new[0].kind
    harmless = {file.path for file in new}
    if kind == "gathers":  # in a folder, gathers are found by their suffix
        harmless = {path for path in harmless if path.suffix.lower() in SUFFIXES}
    elif kind == "recordings":  # in a folder, whatever is not miniSEED is ignored
        harmless |= {file.path for file in all_files if not file.kind and "miniSEED" not in file.description}
    mixed: set[Path] = set()
    for file in all_files:
        if file.path not in harmless:
            mixed.update(file.path.parents)
    return mixed


def _entries(new: list[HandedFile], all_files: list[HandedFile], handed_folders: list[Path]) -> list[Path]:
    """The fewest folders and files that hold the `new` files of one kind, and nothing to be misread with them."""
    paths = {file.path for file in new}
    file_counts: Counter[Path] = Counter()
    for path in paths:
        file_counts.update(path.parents)
    fewest = 1 if new[0].kind == "recordings" else _FEWEST_IN_A_FOLDER
    mixed = _mixed_folders(new, all_files)
    listable = set()
    for folder, count in file_counts.items():
        was_handed = any(_is_within(folder, handed) for handed in handed_folders)
        if was_handed and folder not in mixed and count >= fewest:
            listable.add(folder)
    entries = set()
    for path in paths:
        outermost_first = (folder for folder in reversed(path.parents) if folder in listable)
        entries.add(next(outermost_first, path))
    return sorted(entries)


def _add_files(
    document: TOMLDocument, root: Path, new: list[HandedFile], all_files: list[HandedFile], handed_folders: list[Path]
) -> None:
    for kind in Files.model_fields:
        of_kind = [file for file in new if file.kind == kind]
        if not of_kind:
            continue
        table = _table(document, "files")
        before = table.get(kind, [])
        names = [before] if isinstance(before, str) else list(before)
        names += [_name_in(root, path) for path in _entries(of_kind, all_files, handed_folders)]
        table[kind] = tomlkit.item(names).multiline(len(names) > 1)
    for file in new:
        if file.kind in OCEAN_KINDS:
            _table(document, "ocean")[file.kind] = _name_in(root, file.path)


def _set_sound_speed(document: TOMLDocument, root: Path, speed: Path | float | None) -> None:
    if isinstance(speed, Path):
        if not speed.is_file():
            raise InputError("no such file", speed)
        _table(document, "ocean")["sound_speed"] = _name_in(root, speed)
    elif speed is not None:
        _table(document, "ocean")["sound_speed"] = speed


def _set_source(document: TOMLDocument, new_logs: list[Path], options: dict[str, float | None]) -> dict[str, float]:
    """Fills in [source] from the `options`, and from the logs' headers where it has no value yet.

    Returns the settings that were taken from the headers.
    """
    from_options = {name: value for name, value in options.items() if value is not None}
    already_set = document.get("source", {})
    from_headers = {name: value for name, value in stated_in_headers(new_logs).items() if name not in already_set}
    if "source" not in document and from_options.get("depth_m", 0) < DEEPEST_AIRGUN_M:
        _table(document, "source")["kind"] = "airgun"
    if from_headers or from_options:
        _table(document, "source").update(from_headers | from_options)
    return {name: value for name, value in from_headers.items() if name not in from_options}


def _set_skews(document: TOMLDocument, sign: str | None, unit: str | None) -> None:
    for setting, value, choices in (("skew_sign", sign, SKEW_SIGNS), ("skew_unit", unit, SKEW_UNITS_S)):
        if value is None:
            continue
        choice = value.lower().replace("-", " ")
        if choice not in choices:
            option = setting.replace("_", "-")
            allowed = " or ".join(name.replace(" ", "-") for name in choices)
            raise InputError(f"--{option} is {value}; give {allowed}")
        _table(document, "deployments")[setting] = choice
