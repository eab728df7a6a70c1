"""`obsdeck convert`."""

import heapq
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from obsdeck._archive import ArchiveWriter
from obsdeck._arguments import PathLike, Paths, as_paths
from obsdeck._clock_records import append_clock_record, read_clock_records
from obsdeck._cruise import NETWORK_PATTERN, STATION_PATTERN
from obsdeck._errors import InputError
from obsdeck._files import files_in, unreadable
from obsdeck._mseed import Block, unpack
from obsdeck._mseed_headers import scan
from obsdeck._progress import track
from obsdeck._time import SECOND, format_time
from obsdeck._words import listed
from shipboard._steps._output import Output, Summary, output
from shipboard.formats._gcf_file import GcfFile
from shipboard.formats._kum_6d6 import Kum6d6
from shipboard.formats._lcheapo import Lcheapo
from shipboard.formats._recorder_file import RecorderFile

_KINDS = Kum6d6, Lcheapo, GcfFile
_RECORD_BYTES = 4096


def open_recorder_file(path: Path, network: str, station: str | None, model: str | None) -> RecorderFile | None:
    try:
        with path.open("rb") as stream:
            head = stream.read(1 << 16)
    except OSError as error:
        raise unreadable(path, error) from None
    kind = next((kind for kind in _KINDS if kind.recognises(path, head)), None)
    return Lcheapo(path, network, station, model=model) if kind is Lcheapo else kind and kind(path, network, station)


def _day_blocks(path: Path) -> Iterator[Block]:
    records = scan(path)
    if records is None or records.skipped_bytes:
        raise InputError("is damaged, so nothing can be added to it; choose another --out", path)
    with path.open("rb") as stream:
        for row in records.start_ns.argsort(kind="stable"):
            stream.seek(records.offset[row])
            if (block := unpack(stream.read(records.length[row]))) is None:
                raise InputError("has a damaged record, so nothing can be added to it; choose another --out", path)
            yield block


def _take_in(new: Path, staged: Path, published: Path) -> None:
    """Moves new day files into place. Where a day is there already, the two are merged; they must not disagree."""
    for path in files_in([new]) if new.exists() else ():
        name = path.relative_to(new)
        if earlier := next((root / name for root in (staged, published) if (root / name).exists()), None):
            writer = ArchiveWriter(merged := new / ".merged", new / ".clash", _RECORD_BYTES)
            for block in heapq.merge(_day_blocks(earlier), _day_blocks(path), key=lambda block: block.start_ns):
                writer.add(block)
            writer.sync(everything=True)
            if writer.overlapping_samples:
                raise InputError(
                    "already holds other samples for the same times; check --station and --out", published / name
                )
            path = merged / name
        (staged / name).parent.mkdir(parents=True, exist_ok=True)
        path.replace(staged / name)
    shutil.rmtree(new, ignore_errors=True)


def _convert(file: RecorderFile, result: Output, out: Path, archive: str) -> Summary:
    new, aside = result.folder / ".new", result.folder / ".aside"
    writer = ArchiveWriter(new, aside, _RECORD_BYTES)
    channels: dict[str, Summary] = {}
    for block in file.blocks():
        writer.add(block)
        first = {"start": format_time(block.start_ns), "rate_hz": block.rate_hz, "samples": 0, "gaps": 0}
        own = channels.setdefault(str(block.stream), first | {"end": block.start_ns})
        own["gaps"] += (block.start_ns - own["end"]) * block.rate_hz > SECOND / 2
        own["samples"], own["end"] = own["samples"] + len(block.counts), max(own["end"], block.end_ns)
    writer.sync(everything=True)
    if not channels:
        raise InputError("holds no samples", file.path)
    _take_in(new, result.folder / archive, out / archive)
    _take_in(aside, result.folder / "overlaps", out / "overlaps")
    result.warnings += file.warnings
    if writer.overlapping_samples:
        result.warnings.append(
            f"The time of {file.path} goes back; {writer.overlapping_samples} samples are in overlaps/."
        )
    if gaps := max(own["gaps"] for own in channels.values()):
        result.warnings.append(f"{file.path} has {gaps} gaps, which stay gaps.")
    described = {name: own | {"end": format_time(own["end"])} for name, own in channels.items()}
    offsets_s = {format_time(made.reference_ns, 0): made.offset_s for made in file.comparisons}
    return {"file": file.path, "format": file.name, "channels": described, "clock_ahead_s": offsets_s, **file.facts}


def _store_comparisons(files: list[RecorderFile], staged: Path, published: Path) -> None:
    held = read_clock_records(published)[0] if published.exists() else []
    if new := [made for made in dict.fromkeys(made for file in files for made in file.comparisons) if made not in held]:
        if published.exists():
            shutil.copyfile(published, staged)
        for made in new:
            append_clock_record(staged, made)


def convert(
    files: Paths, *, out: PathLike, station: str | None = None, network: str = "XX", model: str | None = None
) -> Summary:
    """Convert LCHEAPO, K.U.M. 6D6 or GCF files to an SDS tree of miniSEED, on the recorder's own clock.

    Clock comparisons in a file go to clock.jsonl, for `correct_clock`. `model` names the channels of an LCHEAPO:
    SPOBS1, SPOBS2, BBOBS1 or HYDROCT1. If `out` is CRUISE/instruments/NAME, it is laid out as that station's folder.
    """
    given, out = as_paths(files), Path(out)
    in_cruise = out.absolute().parent.name == "instruments"
    station, network = (station or (out.absolute().name if in_cruise else "")).upper() or None, network.upper()
    if not re.fullmatch(STATION_PATTERN, station or "X") or not re.fullmatch(NETWORK_PATTERN, network):
        raise InputError("miniSEED allows 1 to 5 letters and digits for --station, and 1 or 2 for --network")
    opened = {path: open_recorder_file(path, network, station, model) for path in files_in(given)}
    raw, unknown = [file for file in opened.values() if file], [path for path, file in opened.items() if not file]
    if refused := [path for path in unknown if path in given] or (given if not raw else []):
        raise InputError("is not, and holds no, LCHEAPO, 6D6 or GCF recording", refused[0])
    settings = {"station": station, "network": network, "model": model}
    with output("convert", out, {"files": [file.path for file in raw]}, settings) as result:
        result.summary["files"] = [
            _convert(file, result, out, "archive" * in_cruise) for file in track(raw, "Converting")
        ]
        _store_comparisons(raw, result.folder / "clock.jsonl", out / "clock.jsonl")
        if unknown:
            result.warnings.append(f"Not recordings, and skipped: {listed(unknown)}.")
    return result.summary
