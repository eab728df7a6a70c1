"""Splits the data of a 6D6 file into frames, and works out the times of its samples.

The data are big-endian 32-bit words. A sample frame has a word for each channel, and all of those are even. A metadata
frame has four words, of which the first is odd and gives its kind. Time stamps are metadata frames.

The format has no checksums, and one wrong bit can shift every later sample to another channel. So `frames` reports
signs of damage, and a `Timeline` holds samples back until the next time stamp, which shows whether their count and
their alignment are right. If they are, all are released. If not, only those before the first sign of damage are.
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum

import numpy as np

from obsdeck.basics._time import SECOND, format_time, from_datetime, span_ns
from obsdeck.basics._types import Array

# The kinds of metadata frame.
STAMP = 1
BATTERY = 3
TEMPERATURE = 5
LOST = 7  # counts samples that the recorder dropped
IDENTITY = 9  # repeats the recording's start time
REBOOT = 11
END = 13
_KNOWN_KINDS = {STAMP, BATTERY, TEMPERATURE, LOST, IDENTITY, REBOOT, END, 15, *range(101, 110)}
_DATED_KINDS = LOST, IDENTITY, REBOOT, END  # these have a date and time after their first word

_WORD_BYTES = 4
_METADATA_WORDS = 4
_SECTOR_WORDS = 128  # a card is written, and erased, in sectors of 512 bytes
_MOST_HELD_WORDS = 16 << 20  # held back while waiting for a stamp, which bounds the memory
_SLACK_NS = 50_000  # a stamp this close to the time counted from the samples before it does not break them
_RATE_TOLERANCE = 2e-5  # the relative error allowed in the sample rate between two stamps
_LATEST_NS = from_datetime(datetime(2200, 1, 1))  # a count of lost samples that leads past this is damaged
_ERASED_FRAMES = 8  # a run of samples that begins with this many frames of zeros is erased space


class Damage(Enum):
    """A sign of damage from here on."""

    SUSPECTED = 1  # but an undamaged file may also hold silence, or frames of a kind that is not known
    MISALIGNED = 2  # a time stamp lies inside a sample frame


def bcd_ns(data: bytes) -> int | None:
    """Decodes six bytes of binary-coded decimal: hour, minute, second, day, month, year. None if they are no time."""
    try:
        hour, minute, second, day, month, year = (int(f"{byte:x}") for byte in data[:6])
        time_ns = from_datetime(datetime(2000 + year, month, day, hour, minute, min(second, 59)))
    except ValueError:
        return None
    return time_ns + SECOND if second == 60 else time_ns


def _is_valid(frame: bytes) -> bool:
    """Whether a metadata frame is of a known kind, with a time that is possible or blank."""
    kind, _, microseconds = struct.unpack_from(">iII", frame)
    if kind in _DATED_KINDS:
        return bcd_ns(frame[4:]) is not None or not any(frame[4:10])
    if kind == STAMP:
        return bool(microseconds <= 10**6)
    return kind in _KNOWN_KINDS


def _interruptions(words: Array, first_sector: int) -> Array:
    """The indices at which samples may stop: each odd word, and the start of each run of empty sectors."""
    sector_starts = np.arange(first_sector, len(words) - _SECTOR_WORDS + 1, _SECTOR_WORDS)
    sectors = words[first_sector:][: len(sector_starts) * _SECTOR_WORDS].reshape(-1, _SECTOR_WORDS)
    is_empty = ~sectors.any(axis=1)
    begins_empty_run = np.diff(is_empty.astype(int), prepend=0) > 0
    return np.union1d(np.flatnonzero(words & 1), sector_starts[begins_empty_run])


def frames(chunks: Iterable[bytes], channels: int) -> Iterator[Array | bytes | Damage]:
    """Yields, in order, runs of sample frames as arrays, the 16 bytes of each metadata frame, and signs of damage."""
    unread = b""
    for chunk in chunks:
        data = unread + chunk
        words = np.frombuffer(data, ">i4", len(data) // _WORD_BYTES)
        marks = _interruptions(words, len(unread) // _WORD_BYTES)
        at = 0  # the first word that has not been yielded
        for mark in (*marks.tolist(), len(words)):
            if mark < at:  # an odd word inside a metadata frame
                continue
            frame_count = (mark - at) // channels
            if frame_count:
                yield words[at : at + frame_count * channels].reshape(frame_count, channels).astype(np.int32)
                at += frame_count * channels
            if mark + _METADATA_WORDS > len(words):  # the rest waits for the next chunk
                break
            frame = data[_WORD_BYTES * mark : _WORD_BYTES * (mark + _METADATA_WORDS)]
            inside_sample_frame = mark > at
            if inside_sample_frame and words[mark] == STAMP and _is_valid(frame):
                yield Damage.MISALIGNED
            elif inside_sample_frame or not words[mark]:  # an odd sample, or an empty sector
                yield Damage.SUSPECTED
                continue
            yield frame if _is_valid(frame) else Damage.SUSPECTED
            at = mark + _METADATA_WORDS
        unread = data[_WORD_BYTES * at :]


def _frame_count(runs: list[tuple[int, Array]]) -> int:
    return sum(len(samples) for _, samples in runs)


def _without_erased_sectors(runs: list[tuple[int, Array]]) -> list[tuple[int, Array]]:
    """The runs without any sector's worth of zeros amid a signal, or the frames that its ends cut through."""
    samples = np.concatenate([run for _, run in runs])
    frame_numbers = np.concatenate([first + np.arange(len(run)) for first, run in runs])
    channels = samples.shape[1]
    # The first word of each stretch of zeros, and the word after its last.
    zero_spans = np.flatnonzero(np.diff(samples.ravel() == 0, prepend=False, append=False)).reshape(-1, 2)
    is_erased = zero_spans[:, 1] - zero_spans[:, 0] >= _SECTOR_WORDS
    kept = np.ones(len(samples), bool)
    for first_word, stop_word in zero_spans[is_erased]:
        kept[first_word // channels : (stop_word + channels - 1) // channels] = False
    if kept.all() or not kept.any():
        return runs
    kept_numbers = frame_numbers[kept]
    breaks = np.flatnonzero(np.diff(kept_numbers) > 1) + 1
    first_numbers = kept_numbers[[0, *breaks]].tolist()
    return list(zip(first_numbers, np.split(samples[kept], breaks), strict=True))


@dataclass
class _Stretch:
    """The samples after one time stamp."""

    stamp_ns: int
    carried_ns: int  # when it starts according to the samples before it
    runs: list[tuple[int, Array]] = field(default_factory=list)  # each with the number of its first frame
    count: int = 0  # of sample frames, including any that were lost
    words: int = 0
    intact_runs: int | None = None  # how many come before the first sign of damage; None if there was none
    misaligned: bool = False
    rebooted: bool = False

    @property
    def start_ns(self) -> int:
        """The time of its first sample: the carried time if the stamp is near it, so that no gap opens."""
        return self.carried_ns if abs(self.stamp_ns - self.carried_ns) <= _SLACK_NS else self.stamp_ns

    @property
    def is_full(self) -> bool:
        """Whether it has grown too long to hold, so that later samples are only counted."""
        return self.words >= _MOST_HELD_WORDS

    def trim_before_damage(self, intact_runs: int) -> None:
        """Shortens the last intact run. What follows a recording begins within a sector of the first sign of it."""
        first_number, samples = self.runs[intact_runs - 1]
        erased_space_follows = False
        if intact_runs < len(self.runs):
            _, following = self.runs[intact_runs]
            erased_space_follows = not following[:_ERASED_FRAMES].any()
        if erased_space_follows:  # only the frames of zeros at its end need go
            has_signal_backwards = samples[::-1].any(axis=1)
            cut = int(np.argmax(np.append(has_signal_backwards, True)))
        else:
            cut = _SECTOR_WORDS // samples.shape[1]
        self.runs[intact_runs - 1] = first_number, samples[: max(len(samples) - cut, 0)]


class Timeline:
    """Takes what `frames` gives, and yields runs of samples with their start times once those can be trusted."""

    def __init__(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._held: _Stretch | None = None
        self.untimed = 0  # sample frames before the first stamp
        self.mended = 0  # stamps that were wrong
        self.kept = 0  # sample frames that were released
        self.left_out: list[str] = []  # a description of each part that was not

    def add(self, samples: Array) -> Iterator[tuple[int, Array]]:
        """Takes a run of sample frames. An undamaged stretch that grows too long is released without a stamp."""
        held = self._held
        if held is None:
            self.untimed += len(samples)
            return
        if not held.is_full:
            held.runs.append((held.count, samples))
        held.count += len(samples)
        held.words += samples.size
        if held.is_full and held.intact_runs is None:
            yield from self.stamp(held.start_ns + span_ns(held.count, self._rate_hz))

    def mark_damage(self, damage: Damage) -> None:
        """Takes a sign of damage. Misalignment may have begun anywhere since the stamp, so no run is then intact."""
        held = self._held
        if held is None:
            return
        if damage is Damage.MISALIGNED:
            held.misaligned = True
        if held.intact_runs is None:
            held.intact_runs = len(held.runs) if damage is Damage.SUSPECTED else 0

    def skip(self, count: int) -> None:
        """Leaves a gap for sample frames that the recorder says it lost."""
        held = self._held
        if held and held.stamp_ns + span_ns(held.count + count, self._rate_hz) < _LATEST_NS:
            held.count += count
        else:
            self.mark_damage(Damage.SUSPECTED)

    def reboot(self) -> None:
        """Takes a reboot, after which time is not carried on from the samples before it."""
        if self._held:
            self._held.rebooted = True

    def stamp(self, stamp_ns: int) -> Iterator[tuple[int, Array]]:
        """Takes a time stamp, which releases the stretch before it and begins another."""
        held = self._held
        carried_ns = stamp_ns
        if held:
            length_ns = span_ns(held.count, self._rate_hz)
            start_ns, intact_runs = self._check_stretch(held, length_ns, stamp_ns)
            yield from self._release(held, start_ns, intact_runs)
            if not held.rebooted:
                carried_ns = start_ns + length_ns
        self._held = _Stretch(stamp_ns, carried_ns)

    def _check_stretch(self, held: _Stretch, length_ns: int, next_stamp_ns: int) -> tuple[int, int | None]:
        """A stretch's true start, and how many of its runs to keep, or None for all, judged by the next stamp."""
        tolerance_ns = SECOND / self._rate_hz / 2 + _RATE_TOLERANCE * length_ns
        implied_start_ns = next_stamp_ns - length_ns
        stamp_misfit_ns = abs(implied_start_ns - held.start_ns)
        carried_misfit_ns = abs(implied_start_ns - held.carried_ns)
        is_complete = not held.misaligned and not held.is_full
        if is_complete and stamp_misfit_ns <= tolerance_ns:
            return held.start_ns, None
        if is_complete and carried_misfit_ns <= tolerance_ns:  # the stamp at its start was the wrong one
            self.mended += 1
            return held.carried_ns, None
        if carried_misfit_ns < SECOND < stamp_misfit_ns:  # that stamp was no stamp, and the count is wrong too
            return held.carried_ns, 0
        return held.start_ns, held.intact_runs

    def finish(self, at_end_frame: bool) -> Iterator[tuple[int, Array]]:
        """Releases the last stretch. An end frame vouches for it; without one, it is cut at any sign of damage."""
        held = self._held
        if held is None:
            return
        intact_runs = None if at_end_frame and not held.is_full else held.intact_runs
        if intact_runs:
            held.trim_before_damage(intact_runs)
        yield from self._release(held, held.start_ns, intact_runs)

    def _release(self, held: _Stretch, start_ns: int, intact_runs: int | None) -> Iterator[tuple[int, Array]]:
        """Yields so many of a stretch's runs, or all for None, and notes what is left out."""
        runs = held.runs[:intact_runs]
        if runs and intact_runs is None and held.intact_runs is not None:  # the count is right in spite of a sign
            count_before = _frame_count(runs)
            runs = _without_erased_sectors(runs)
            erased_count = count_before - _frame_count(runs)
            if erased_count:
                self.left_out.append(f"{erased_count} samples of zeros after {format_time(start_ns, 3)}")
        next_number = 0
        for first_number, samples in runs:
            next_number = first_number + len(samples)
            self.kept += len(samples)
            yield start_ns + span_ns(first_number, self._rate_hz), samples
        if intact_runs is not None and next_number < held.count:
            since = format_time(start_ns + span_ns(next_number, self._rate_hz), 3)
            self.left_out.append(f"{(held.count - next_number) / self._rate_hz:.1f} s from {since}")
