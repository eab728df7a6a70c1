"""Gets blocks onto the disk, rides out a full or failing one, and journals every gap in what was kept."""

import errno
from collections import deque
from dataclasses import replace

from firmware_host._program import Now
from instrument._bookmark import Bookmark
from instrument._log import Log
from instrument._store import Store
from obsdeck._channels import StreamId, is_health
from obsdeck._cruise import InstrumentFolder
from obsdeck._files import free_bytes
from obsdeck._mseed import Block
from obsdeck._time import SECOND, format_time

RESERVE_BYTES = 4 << 20  # left free so that the alarm, the journal and the closing clock comparison can be written
_MOST_WAITING_SAMPLES = 1_000_000
_RETRY_NS = 5 * SECOND


class Keeper:
    """`ends_ns` has the end of each stream's last samples, from which a gap is counted."""

    def __init__(self, folder: InstrumentFolder, log: Log, mark: Bookmark, now: Now) -> None:
        self._mark, self._saved = mark, (True, 0, 0)
        self.ends_ns: dict[StreamId, int] = {}
        self._folder, self._log = folder, log
        self._store: Store | None = None
        self._waiting: deque[Block] = deque()
        self._repeats: set[tuple[StreamId, int]] = set()  # among those waiting
        self._waiting_samples = 0
        self._failed_ns: int | None = None
        self._overlapping = 0
        folder.root.mkdir(parents=True, exist_ok=True)
        self.flush(now)

    @property
    def storing(self) -> bool:
        return self._failed_ns is None

    def holds(self, block: Block) -> bool:
        try:
            return self._store is not None and self._store.holds(block)
        except OSError:
            return False

    def add(self, block: Block, repeated: bool = False) -> None:
        """A block that is `repeated` was sent again, and says nothing about gaps."""
        if repeated:
            self._repeats.add((block.stream, block.start_ns))
        self._waiting.append(block)
        self._waiting_samples += len(block.counts) + 100  # a block weighs about a hundred samples by itself
        while self._failed_ns is not None and self._waiting_samples > _MOST_WAITING_SAMPLES:
            self._waiting_samples -= len(self._waiting.popleft().counts) + 100

    def doubt_what_waits(self) -> None:
        """For a jump of the clock that was noticed late."""
        self._waiting = deque(replace(block, time_questionable=True) for block in self._waiting)

    def flush(self, now: Now) -> None:
        if self._failed_ns is not None and now.steady_ns - self._failed_ns < _RETRY_NS:
            return
        self._log.retry()
        try:
            if self._store is None and self._failed_ns is None:
                self._open(now)
            if free_bytes(self._folder.root) < RESERVE_BYTES:
                raise OSError(errno.ENOSPC, "the disk is full")
            store = self._store or self._open(now)
            for block in self._waiting:  # first, or a kill just after the write would leave a gap untold
                self._note_gap(block, now)
            self._save_what_is_new()
            if self._waiting:
                store.write(self._waiting)
                self._mark.ends_ns |= {str(stream): end_ns for stream, end_ns in self.ends_ns.items()}
        except OSError as error:
            if error.strerror != "the disk is full":
                self._store = None
            self._failed_ns = now.steady_ns
            self._log.enter(now, "alarm", f"samples cannot be stored: {error.strerror}; nothing is overwritten")
            return
        if self._failed_ns is not None:
            self._log.enter(now, "notice", "samples are being stored again", resumed=True)
        self._waiting.clear()
        self._repeats.clear()
        self._waiting_samples, self._failed_ns = 0, None
        self._note_damage(store, now)

    def _save_what_is_new(self) -> None:
        """What is learnt of the clock cannot wait for a checkpoint, or a kill would forget it."""
        mark = self._mark
        if (known := (mark.lead_ns is None, mark.stepped_ns, mark.off_ns)) != self._saved:
            mark.save(self._folder.root)
            self._saved = known

    def _open(self, now: Now) -> Store:
        self._store, self._overlapping = Store(self._folder, self._mark), 0
        self.ends_ns = {stream: end for stream, end in self._store.ends_ns.items() if not is_health(stream)}
        self._note_damage(self._store, now)
        return self._store

    def _note_damage(self, store: Store, now: Now) -> None:
        while store.archive.repairs:
            path, size = store.archive.repairs.pop()
            self._log.enter(now, "repair", f"{size} torn bytes were moved from the end of {path.name}", bytes=size)
        if store.archive.overlapping_samples > self._overlapping:
            self._overlapping = store.archive.overlapping_samples
            self._log.enter(
                now,
                "alarm",
                "the digitizer's clock jumped, and its time went back; the samples concerned are in overlaps/",
            )

    def note_loss(self, stream: StreamId, start_ns: int, seconds: float, rate_hz: float, now: Now, most: bool) -> None:
        """With `most`, so many samples are only the most that can have been lost."""
        missing, start = round(seconds * rate_hz), format_time(start_ns)
        text = f"{stream} {'may lack up to' if most else 'lacks'} {missing} samples ({seconds:.3f} s) from {start}"
        self._log.enter(now, "gap", text, stream=str(stream), start=start, samples=missing, seconds=seconds)

    def _note_gap(self, block: Block, now: Now) -> None:
        if is_health(block.stream):
            return
        end_ns = self.ends_ns.get(block.stream, block.start_ns)
        step_s = (block.start_ns - end_ns) / SECOND
        if round(step_s * block.rate_hz) > 0:
            self.note_loss(block.stream, end_ns, step_s, block.rate_hz, now, most=False)
        repeated = (block.stream, block.start_ns) in self._repeats
        self.ends_ns[block.stream] = max(end_ns, block.end_ns) if repeated else block.end_ns

    def close(self, now: Now) -> bool:
        """Whether every sample received is in the archive."""
        if self._failed_ns is not None:
            self._failed_ns = now.steady_ns - _RETRY_NS
        self.flush(now)
        try:
            if self._store is not None:
                self._store.close()
        except OSError as error:
            self._log.enter(now, "alarm", f"the last samples stay in the spool: {error.strerror}")
            return False
        return self._failed_ns is None
