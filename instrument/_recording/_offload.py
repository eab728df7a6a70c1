"""`obsdeck offload`: copies an instrument's data to the ship, with checksums. The source is only read."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from instrument._recording._bookmark import NAME as BOOKMARK
from instrument._recording._copying import copy_verified
from instrument._recording._store import read_spool
from obsdeck.archive._recordings import index_recordings
from obsdeck.archive._writer import ArchiveWriter
from obsdeck.basics._arguments import PathLike
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._files import digest, files_in, locked_folder, write_whole
from obsdeck.basics._progress import track
from obsdeck.cruise._cruise import Cruise, InstrumentFolder, load_cruise
from obsdeck.cruise._sites import deployments_of
from obsdeck.journals._journal import merge_journal

_MANIFEST = "SHA256SUMS"
_MANIFEST_LINE = re.compile(rb"([0-9a-f]{64}) [ *](.+)")  # a checksum and a name, as sha256sum writes them
_WORKING_FILES = ("spool", BOOKMARK)  # which the recorder rewrites all the time
_FAILURES_SHOWN = 20


@dataclass
class _Tally:
    """What has been done so far."""

    files: int = 0
    total_bytes: int = 0
    copied_bytes: int = 0
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    sites: dict[str, list[str]] = field(default_factory=dict)


def _stations_in(folder: Path) -> set[str]:
    """The stations in a folder's SDS tree, whose levels are year, network and station."""
    return {path.name for path in folder.glob("archive/*/*/*")}


def _routes(source: Path, out: Path) -> list[tuple[Path, Path]]:
    """Each thing to copy, and where to. A cruise's instruments, or a single one, go to their places in a cruise."""
    if (source / "instruments").is_dir():
        folders = [path for path in sorted((source / "instruments").iterdir()) if path.is_dir()]
        return [(folder, out / "instruments" / folder.name) for folder in folders]
    stations = _stations_in(source)
    if (out / "cruise.toml").exists():
        if len(stations) != 1:
            cause = f"is not one instrument's folder; name the place for it, such as --out {out}/raw/NAME"
            raise InputError(cause, source)
        return [(source, out / "instruments" / min(stations))]
    if stations:
        other_stations = _stations_in(out) - stations
        if other_stations:
            raise InputError(f"holds the data of {min(other_stations)}, and {source} those of {min(stations)}", out)
    return [(source, out)]


def _unspool(folder: InstrumentFolder) -> int:
    """Write the spool's samples as miniSEED, and return how many. After a power cut, the last are nowhere else.

    They go beside the archive, which stays a true copy. What is there from an earlier deployment stays.
    """
    writer = ArchiveWriter(folder.unspooled, folder.unspooled / "overlaps")
    blocks = list(read_spool(folder.root / "spool"))
    for block in blocks:
        writer.add(block)
    writer.sync(everything=True)
    return sum(len(block.counts) for block in blocks)


def _files_under(folder: Path, skipped: frozenset[Path], failures: list[str]) -> Iterator[Path]:
    """Every file under a folder. Links are followed, since an archive may be on a disk of its own.

    `skipped` has the destination and the folders above this one, to which a link might lead back.
    """
    try:
        paths = [] if folder.resolve() in skipped else sorted(folder.iterdir())
    except OSError as error:
        failures.append(f"{folder}: {error.strerror}")
        return
    for path in paths:
        if path.is_dir():
            yield from _files_under(path, skipped | {folder.resolve()}, failures)
        elif not path.exists():
            failures.append(f"{path}: a link to nothing; is its disk mounted?")
        elif path.is_file() and path.name != _MANIFEST:
            yield path


def _read_manifest(folder: Path) -> dict[str, str]:
    """The checksums that a folder's manifest lists, by file name."""
    path = folder / _MANIFEST
    if not path.is_file():
        return {}
    checksums = {}
    for line in path.read_bytes().splitlines():
        match = _MANIFEST_LINE.match(line)
        if match:
            checksum, name = match.groups()
            checksums[os.fsdecode(name)] = checksum.decode()
    return checksums


def _write_manifest(folder: Path, checksums: dict[str, str]) -> None:
    lines = [os.fsencode(f"{checksums[name]}  {name}\n") for name in sorted(checksums)]
    write_whole(folder / _MANIFEST, b"".join(lines))


def _copy_folder(source: Path, out: Path, tally: _Tally) -> None:
    """Copy a folder, or a single file, into `out`, and bring the manifest there up to date."""
    files = [source] if source.is_file() else list(_files_under(source, frozenset({out.resolve()}), tally.failures))
    checksums = _read_manifest(out)
    source_checksums = _read_manifest(source)
    for path in track(files, f"Copying {source.name}"):
        relative = Path(path.name) if path == source else path.relative_to(source)
        name = relative.as_posix()
        target = out / relative
        is_journal = path.suffix == ".jsonl"
        is_working_file = path.name in _WORKING_FILES
        try:
            if is_journal and target.exists() and merge_journal(path.read_bytes(), target):
                checksums[name] = digest(target)
                continue
            copied = copy_verified(path, target, recordings=not is_working_file)
        except (OSError, RunError) as error:  # one bad sector must not cost the rest
            cause = getattr(error, "strerror", None) or error
            tally.failures.append(f"{path}: {cause}")
            continue

        checksums[name] = copied.sha256
        if not is_journal and source_checksums.get(name, copied.sha256) != copied.sha256:
            tally.warnings.append(f"{path} has changed since {source / _MANIFEST} was written; it may be damaged.")
        tally.files += 1
        tally.total_bytes += copied.size
        tally.copied_bytes += copied.new_bytes
        if copied.set_aside and not is_working_file:
            checksums[relative.with_name(copied.set_aside.name).as_posix()] = digest(copied.set_aside)
            tally.warnings.append(f"{target} differed from its source, and was kept as {copied.set_aside.name}.")
    _write_manifest(out, checksums)

    if (source / "spool").exists():
        samples = _unspool(InstrumentFolder(out))
        if samples:
            tally.warnings.append(f"{source} was not shut down; the {samples} samples in its spool are in unspooled/.")


def _note_sites(folder: InstrumentFolder, cruise: Cruise, tally: _Tally) -> None:
    """Note which deployments an instrument has recordings of, and warn of any finished one that has none."""
    instrument = folder.root.name
    if not any(deployment.instrument for deployment in cruise.deployments()):
        return
    archives = [path for path in (folder.archive, folder.unspooled) if path.is_dir()]
    recordings = index_recordings(files_in(archives))
    deployments = deployments_of(cruise, instrument)
    for deployment in deployments:
        was_recorded = any(
            recording.start_ns <= deployment.end_ns and recording.end_ns >= deployment.start_ns
            for recording in recordings
        )
        if was_recorded:
            tally.sites.setdefault(instrument, []).append(deployment.station)
        elif deployment.end_ns < time.time_ns():
            tally.warnings.append(f"There are no recordings of {instrument} from its time at {deployment.site}.")
    if recordings and not deployments:
        tally.warnings.append(f"{instrument} is on no deck sheet, so its recordings belong to no site yet.")


def offload(source: PathLike, *, out: PathLike) -> dict[str, Any]:
    """Copy a folder or file into `out`, read each copy back against its checksum, and list those in SHA256SUMS.

    Run again, it takes up where it stopped and copies only what is new. Nothing in `out` is ever lost.

    Parameters
    ----------
    source : path
        An instrument's folder, a cruise folder (of which the instruments' folders are copied), or any folder or file.
    out : path
        The ship's cruise folder, where each instrument goes to `instruments/NAME`, or any other folder outside
        `source`.

    Returns
    -------
    dict
        files : int
            How many files are verified, whether copied now or before. Journals that were merged are not counted.
        bytes : int
            The size of those files.
        copied_bytes : int
            How much of that was copied by this call.
        warnings : list of str
            Files that changed or were set aside, samples recovered from a spool, and deployments with no recordings.
        folders : list of str
            The folders that were copied into.
        sites : dict of str to list of str
            In a cruise with a deck sheet, the deployments that each instrument has recordings of.

    Raises
    ------
    RunError
        If any file could not be copied. The others have been.
    """
    source = Path(source)
    out = Path(out)
    if not source.exists():
        raise InputError("no such file or folder", source)
    if out.resolve().is_relative_to(source.resolve()) or out.is_file():
        raise InputError("must be a folder outside the source", out)

    tally = _Tally()
    for origin, destination in _routes(source, out):
        with locked_folder(destination, f"a recorder or another offload is using {destination}"):
            _copy_folder(origin, destination, tally)
        tally.folders.append(str(destination))
        if destination.parent == out / "instruments":
            with contextlib.suppress(InputError):  # the copy stands, whatever is wrong with the paperwork
                _note_sites(InstrumentFolder(destination), load_cruise(out), tally)

    if tally.failures:
        shown = "\n".join(tally.failures[:_FAILURES_SHOWN])
        raise RunError(f"{len(tally.failures)} files were not copied, and {tally.files} were:\n{shown}")
    if not tally.files:
        raise InputError("holds no files; is the card mounted?", source)
    return {
        "files": tally.files,
        "bytes": tally.total_bytes,
        "copied_bytes": tally.copied_bytes,
        "warnings": tally.warnings,
        "folders": tally.folders,
        "sites": tally.sites,
    }
