"""`obsdeck convert`: converts a recorder's own files to miniSEED, with a file for each channel and day.

Each input file is first written as day files of its own in a scratch folder. Those are then merged with any day files
that an earlier input, or an earlier run, left for the same days. Times stay those of the recorder's clock.
"""

import heapq
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from obsdeck.archive._mseed import Block, unpack
from obsdeck.archive._mseed_headers import scan
from obsdeck.archive._writer import ArchiveWriter
from obsdeck.basics._arguments import PathLike, Paths, as_paths
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in, unreadable
from obsdeck.basics._progress import track
from obsdeck.basics._time import SECOND, format_time
from obsdeck.basics._words import listed
from obsdeck.cruise._cruise import NETWORK_PATTERN, STATION_PATTERN
from obsdeck.journals._clock_records import append_clock_record, read_clock_records
from shipboard.formats.recorders._gcf_file import GcfFile
from shipboard.formats.recorders._kum_6d6 import Kum6d6
from shipboard.formats.recorders._lcheapo import Lcheapo
from shipboard.formats.recorders._recorder_file import RecorderFile
from shipboard.jobs._output import Output, Summary, output

_HEAD_BYTES = 1 << 16  # how much of a file is read to recognise its format
_RECORD_BYTES = 4096  # of the miniSEED that is written


def open_recorder_file(path: Path, network: str, station: str | None, model: str | None) -> RecorderFile | None:
    """A reader for a 6D6, LCHEAPO or GCF file, or None if the file is none of those. `model` is an LCHEAPO's."""
    try:
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except OSError as error:
        raise unreadable(path, error) from None
    if Kum6d6.recognises(path, head):
        return Kum6d6(path, network, station)
    if Lcheapo.recognises(path, head):
        return Lcheapo(path, network, station, model=model)
    if GcfFile.recognises(path, head):
        return GcfFile(path, network, station)
    return None


def _blocks_in_time_order(day_file: Path) -> Iterator[Block]:
    records = scan(day_file)
    if records is None or records.skipped_bytes:
        raise InputError("is damaged, so nothing can be added to it; choose another --out", day_file)
    with day_file.open("rb") as stream:
        for row in records.start_ns.argsort(kind="stable"):
            stream.seek(records.offset[row])
            block = unpack(stream.read(records.length[row]))
            if block is None:
                raise InputError("has a damaged record, so nothing can be added to it; choose another --out", day_file)
            yield block


def _merge_day(earlier: Path, name: Path, scratch: Path, published: Path) -> Path:
    """Merge the day file `name` in `scratch` with an earlier one of the same day, and return the merged file."""
    merged = scratch / ".merged"
    writer = ArchiveWriter(merged, scratch / ".clash", _RECORD_BYTES)
    earlier_blocks = _blocks_in_time_order(earlier)
    new_blocks = _blocks_in_time_order(scratch / name)
    for block in heapq.merge(earlier_blocks, new_blocks, key=lambda block: block.start_ns):
        writer.add(block)
    writer.sync(everything=True)
    if writer.overlapping_samples:
        raise InputError("already holds other samples for the same times; check --station and --out", published / name)
    return merged / name


def _stage_day_files(scratch: Path, staged: Path, published: Path) -> None:
    """Move the day files in `scratch` to this run's output, `staged`, and remove `scratch`.

    A day that is already in `staged`, or in `published` from an earlier run, is merged. The two must not disagree.
    """
    if not scratch.exists():
        return
    for path in files_in([scratch]):
        name = path.relative_to(scratch)
        if (staged / name).exists():
            path = _merge_day(staged / name, name, scratch, published)
        elif (published / name).exists():
            path = _merge_day(published / name, name, scratch, published)
        (staged / name).parent.mkdir(parents=True, exist_ok=True)
        path.replace(staged / name)
    shutil.rmtree(scratch, ignore_errors=True)


def _write_blocks(file: RecorderFile, writer: ArchiveWriter) -> dict[str, Summary]:
    """Write all of a file's samples. Returns each channel's `start`, `rate_hz`, `samples`, `gaps` and `end`."""
    channels: dict[str, Summary] = {}
    ends_ns: dict[str, int] = {}
    for block in file.blocks():
        writer.add(block)
        name = str(block.stream)
        if name not in channels:
            channels[name] = {"start": format_time(block.start_ns), "rate_hz": block.rate_hz, "samples": 0, "gaps": 0}
            ends_ns[name] = block.start_ns
        pause_ns = block.start_ns - ends_ns[name]
        if pause_ns * block.rate_hz > SECOND / 2:  # over half a sample
            channels[name]["gaps"] += 1
        channels[name]["samples"] += len(block.counts)
        ends_ns[name] = max(ends_ns[name], block.end_ns)
    writer.sync(everything=True)
    for name, end_ns in ends_ns.items():
        channels[name]["end"] = format_time(end_ns)
    return channels


def _convert_file(file: RecorderFile, result: Output, out: Path, subfolder: str) -> Summary:
    """Convert one file into `subfolder` of the output, and return its entry in the summary."""
    scratch = result.folder / ".new"
    overlaps_scratch = result.folder / ".aside"
    writer = ArchiveWriter(scratch, overlaps_scratch, _RECORD_BYTES)
    channels = _write_blocks(file, writer)
    if not channels:
        raise InputError("holds no samples", file.path)
    _stage_day_files(scratch, result.folder / subfolder, out / subfolder)
    _stage_day_files(overlaps_scratch, result.folder / "overlaps", out / "overlaps")

    result.warnings += file.warnings
    if writer.overlapping_samples:
        result.warnings.append(
            f"The time of {file.path} goes back; {writer.overlapping_samples} samples are in overlaps/."
        )
    gaps = max(channel["gaps"] for channel in channels.values())
    if gaps:
        result.warnings.append(f"{file.path} has {gaps} gaps, which stay gaps.")
    ahead_s = {format_time(comparison.reference_ns, 0): comparison.offset_s for comparison in file.comparisons}
    return {"file": file.path, "format": file.name, "channels": channels, "clock_ahead_s": ahead_s, **file.facts}


def _store_comparisons(files: list[RecorderFile], staged: Path, published: Path) -> None:
    """Write the clock records `staged`: those in `published`, and the files' comparisons that are not yet there."""
    stored = read_clock_records(published)[0] if published.exists() else []
    comparisons = []
    for file in files:
        comparisons += file.comparisons
    new = [comparison for comparison in dict.fromkeys(comparisons) if comparison not in stored]
    if not new:
        return
    if published.exists():
        shutil.copyfile(published, staged)
    for comparison in new:
        append_clock_record(staged, comparison)


def _open_all(
    named: list[Path], network: str, station: str | None, model: str | None
) -> tuple[list[RecorderFile], list[Path]]:
    """Readers for the recordings in these files and folders, and the paths of the folders' other files."""
    recordings = []
    others = []
    for path in dict.fromkeys(files_in(named)):
        file = open_recorder_file(path, network, station, model)
        if file is None:
            others.append(path)
        else:
            recordings.append(file)
    refused = [path for path in others if path in named]
    if not refused and not recordings:
        refused = named
    if refused:
        raise InputError("is not, and holds no, LCHEAPO, 6D6 or GCF recording", refused[0])
    return recordings, others


def convert(
    files: Paths, *, out: PathLike, station: str | None = None, network: str = "XX", model: str | None = None
) -> Summary:
    """Convert LCHEAPO, K.U.M. 6D6 or GCF files to an SDS tree of miniSEED, on the recorder's own clock.

    Clock comparisons in a file go to clock.jsonl, for `correct_clock`. If a recorder's time goes back, the samples that
    overlap earlier ones go to overlaps/.

    Parameters
    ----------
    files : path or paths
        The recorder's files, or folders of them. Other files in a folder are skipped with a warning.
    out : path
        The folder to write to. New samples are merged with those already there. If it is CRUISE/instruments/NAME, it
        is laid out as that station's folder, with the miniSEED under archive/.
    station : str, optional
        The station code, of 1 to 5 letters and digits. By default it is NAME in a cruise, and otherwise comes from
        the file.
    network : str, default "XX"
        The FDSN network code, of 1 or 2 letters and digits.
    model : str, optional
        The model of an LCHEAPO, which names its channels: SPOBS1, SPOBS2, BBOBS1 or HYDROCT1.

    Returns
    -------
    dict
        The summary. Besides the keys that every summary has, such as `warnings`, it holds:

        files : list of dict
            For each recording, its `file`, `format`, `channels` and `clock_ahead_s`. `channels` gives each stream's
            `start`, `end`, `rate_hz`, and counts of `samples` and `gaps`. `clock_ahead_s` maps the UTC time of each
            comparison to how far the clock was ahead. Each format adds facts of its own, such as a 6D6's `serial`.
    """
    out = Path(out)
    in_cruise = out.absolute().parent.name == "instruments"
    if not station and in_cruise:
        station = out.absolute().name
    station = station.upper() if station else None
    network = network.upper()
    station_is_valid = station is None or re.fullmatch(STATION_PATTERN, station)
    if not station_is_valid or not re.fullmatch(NETWORK_PATTERN, network):
        raise InputError("miniSEED allows 1 to 5 letters and digits for --station, and 1 or 2 for --network")
    recordings, others = _open_all(as_paths(files), network, station, model)

    subfolder = "archive" if in_cruise else ""
    inputs = {"files": [file.path for file in recordings]}
    settings = {"station": station, "network": network, "model": model}
    with output("convert", out, inputs, settings) as result:
        converted = [_convert_file(file, result, out, subfolder) for file in track(recordings, "Converting")]
        result.summary["files"] = converted
        _store_comparisons(recordings, result.folder / "clock.jsonl", out / "clock.jsonl")
        if others:
            result.warnings.append(f"Not recordings, and skipped: {listed(others)}.")
    return result.summary
