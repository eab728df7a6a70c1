"""`obsdeck offload`: copies an instrument's data to the ship. The source is only read."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from instrument._bookmark import NAME as BOOKMARK
from instrument._copying import copy_verified
from instrument._store import read_spool
from obsdeck._archive import ArchiveWriter
from obsdeck._arguments import PathLike
from obsdeck._cruise import Cruise, InstrumentFolder, load_cruise
from obsdeck._errors import InputError, RunError
from obsdeck._files import digest, files_in, held_alone, write_whole
from obsdeck._journal import merge_journal
from obsdeck._progress import track
from obsdeck._recordings import index_recordings
from obsdeck._sites import deployments_of

_MANIFEST = "SHA256SUMS"
_RECORDERS_OWN = "spool", BOOKMARK  # which are rewritten all the time


def _routes(source: Path, out: Path) -> list[tuple[Path, Path]]:
    """A cruise folder, or an instrument's, goes to its own place in a cruise folder."""
    if (source / "instruments").is_dir():
        return [
            (path, out / "instruments" / path.name)
            for path in sorted((source / "instruments").iterdir())
            if path.is_dir()
        ]
    stations = {path.name for path in source.glob("archive/*/*/*")}
    if (out / "cruise.toml").exists():
        if len(stations) != 1:
            raise InputError(
                f"is not one instrument's folder; name the place for it, such as --out {out}/raw/NAME", source
            )
        return [(source, out / "instruments" / min(stations))]
    if stations and (others := {path.name for path in out.glob("archive/*/*/*")} - stations):
        raise InputError(f"holds the data of {min(others)}, and {source} those of {min(stations)}", out)
    return [(source, out)]


def _unspool(folder: InstrumentFolder) -> int:
    """After a power cut the last samples are only in the spool. They go beside the archive, which stays a true copy.
    What is there from an earlier deployment stays."""
    writer = ArchiveWriter(folder.unspooled, folder.unspooled / "overlaps")
    blocks = list(read_spool(folder.root / "spool"))
    for block in blocks:
        writer.add(block)
    writer.sync(everything=True)
    return sum(len(block.counts) for block in blocks)


def _files(folder: Path, above: frozenset[Path], failures: list[str]) -> Iterator[Path]:
    """Links are followed, since an archive may be on a disk of its own."""
    try:
        paths = [] if folder.resolve() in above else sorted(folder.iterdir())
    except OSError as error:
        failures.append(f"{folder}: {error.strerror}")
        return
    for path in paths:
        if path.is_dir():
            yield from _files(path, above | {folder.resolve()}, failures)
        elif not path.exists():
            failures.append(f"{path}: a link to nothing; is its disk mounted?")
        elif path.is_file() and path.name != _MANIFEST:
            yield path


def _checksums(folder: Path) -> dict[str, str]:
    lines = (folder / _MANIFEST).read_bytes().splitlines() if (folder / _MANIFEST).is_file() else []
    return {os.fsdecode(line[66:]): line[:64].decode() for line in lines if re.match(rb"[0-9a-f]{64} [ *].", line)}


def _copy_folder(source: Path, out: Path, summary: dict[str, Any]) -> None:
    files = [source] if source.is_file() else list(_files(source, frozenset({out.resolve()}), summary["failures"]))
    sums, earlier = _checksums(out), _checksums(source)
    for path in track(files, f"Copying {source.name}"):
        name = Path(path.name) if path == source else path.relative_to(source)
        try:
            if path.suffix == ".jsonl" and (out / name).exists() and merge_journal(path.read_bytes(), out / name):
                sums[name.as_posix()] = digest(out / name)
                continue
            copied = copy_verified(path, out / name, recordings=path.name not in _RECORDERS_OWN)
        except (OSError, RunError) as error:  # one bad sector must not cost the rest
            summary["failures"].append(f"{path}: {getattr(error, 'strerror', None) or error}")
            continue
        sums[name.as_posix()] = copied.sha256
        if earlier.get(name.as_posix(), copied.sha256) != copied.sha256 and path.suffix != ".jsonl":
            summary["warnings"].append(f"{path} has changed since {source / _MANIFEST} was written; it may be damaged.")
        summary["files"] += 1
        summary["bytes"] += copied.size
        summary["copied_bytes"] += copied.new_bytes
        if copied.set_aside and path.name not in _RECORDERS_OWN:
            sums[name.with_name(copied.set_aside.name).as_posix()] = digest(copied.set_aside)
            summary["warnings"].append(
                f"{out / name} differed from its source, and was kept as {copied.set_aside.name}."
            )
    write_whole(out / _MANIFEST, b"".join(os.fsencode(f"{sums[name]}  {name}\n") for name in sorted(sums)))
    if (source / "spool").exists() and (samples := _unspool(InstrumentFolder(out))):
        summary["warnings"].append(f"{source} was not shut down; the {samples} samples in its spool are in unspooled/.")


def _note_sites(folder: InstrumentFolder, cruise: Cruise, summary: dict[str, Any]) -> None:
    """Says which deployments an instrument's recordings are of, and which of its finished ones have none."""
    instrument = folder.root.name
    if not any(row.instrument for row in cruise.deployments()):
        return
    recorded = index_recordings(files_in(path for path in (folder.archive, folder.unspooled) if path.is_dir()))
    deployments = deployments_of(cruise, instrument)
    for deployment in deployments:
        if any(one.start_ns <= deployment.end_ns and one.end_ns >= deployment.start_ns for one in recorded):
            summary["sites"].setdefault(instrument, []).append(deployment.station)
        elif deployment.end_ns < time.time_ns():
            summary["warnings"].append(f"There are no recordings of {instrument} from its time at {deployment.site}.")
    if recorded and not deployments:
        summary["warnings"].append(f"{instrument} is on no deck sheet, so its recordings belong to no site yet.")


def offload(source: PathLike, *, out: PathLike) -> dict[str, Any]:
    """Copy a folder or file into `out`, read each copy back against its checksum, and list those in SHA256SUMS.

    Run again, it takes up where it stopped and copies only what is new. Nothing in `out` is ever lost. In a cruise with
    a deck sheet, the summary's `sites` gives the deployments that each instrument has recordings of.
    """
    source, out = Path(source), Path(out)
    if not source.exists():
        raise InputError("no such file or folder", source)
    if source.resolve() in (out.resolve(), *out.resolve().parents) or out.is_file():
        raise InputError("must be a folder outside the source", out)
    summary: dict[str, Any] = {"files": 0, "bytes": 0, "copied_bytes": 0, "warnings": [], "failures": [], "folders": []}
    summary["sites"] = {}
    for folder, place in _routes(source, out):
        with held_alone(place, f"a recorder or another offload is using {place}"):
            _copy_folder(folder, place, summary)
        summary["folders"].append(str(place))
        if place.parent == out / "instruments":
            with contextlib.suppress(InputError):  # the copy stands, whatever is wrong with the paperwork
                _note_sites(InstrumentFolder(place), load_cruise(out), summary)
    if failures := summary.pop("failures"):
        raise RunError(
            f"{len(failures)} files were not copied, and {summary['files']} were:\n" + "\n".join(failures[:20])
        )
    if not summary["files"]:
        raise InputError("holds no files; is the card mounted?", source)
    return summary
