"""Gets blocks onto the disk, rides out a full or failing one, and journals every gap in what was kept."""

import errno
from collections import deque
from dataclasses import replace

from firmware_host.links._program import Now
from instrument._recording._bookmark import Bookmark
from instrument._recording._log import Log
from instrument._recording._store import Store
from obsdeck.archive._channels import StreamId, is_health
from obsdeck.archive._mseed import Block
from obsdeck.basics._files import free_bytes
from obsdeck.basics._time import SECOND, format_time
from obsdeck.cruise._cruise import InstrumentFolder

RESERVE_BYTES = 4 << 20  # left free so that the alarm, the journal and the closing clock comparison can be written

_MOST_WAITING_SAMPLES = 1_000_000  # while the disk fails; beyond that the oldest are dropped
_BLOCK_OVERHEAD_SAMPLES = 100  # a block by itself takes about the memory of so many samples
_RETRY_NS = 5 * SECOND  # after a failure to write
_DISK_FULL = "the disk is full"


def _weight(block: Block) -> int:
    return len(block.counts) + _BLOCK_OVERHEAD_SAMPLES


def _clock_state(bookmark: Bookmark) -> tuple[bool, int, int, int | None]:
    """What a bookmark has learnt of the clock, leaving out what changes all the time."""
    return bookmark.lead_ns is None, bookmark.stepped_ns, bookmark.off_ns, bookmark.unjudged_ns


class Keeper:
    """Blocks wait in memory until `flush` gives them to the store.

    `ends_ns` has the end of each stream's last block that a flush has checked for a gap, and the next gap is counted
    from there. It leaves out the health channels, and the blocks that the recorder has heard but not kept. It is ahead
    of the bookmark's only until the write succeeds, and is taken from that again whenever the store is opened.
    """

    def __init__(self, folder: InstrumentFolder, log: Log, bookmark: Bookmark, now: Now) -> None:
        self.ends_ns: dict[StreamId, int] = {}
        self._folder = folder
        self._log = log
        self._bookmark = bookmark
        self._saved_clock_state = _clock_state(Bookmark(unjudged_ns=bookmark.unjudged_ns))
        self._store: Store | None = None
        self._waiting: deque[Block] = deque()
        self._waiting_repeats: set[tuple[StreamId, int]] = set()  # by stream and start
        self._waiting_samples = 0
        self._failed_ns: int | None = None  # the steady time of the last flush, if that failed
        self._overlapping_samples = 0  # for which an alarm has been raised
        folder.root.mkdir(parents=True, exist_ok=True)
        self.flush(now)

    @property
    def storing(self) -> bool:
        return self._failed_ns is None

    def holds(self, block: Block) -> bool:
        """Whether the block's first samples are known to be in the archive already."""
        try:
            return self._store is not None and self._store.holds(block)
        except OSError:
            return False

    def add(self, block: Block, repeated: bool = False) -> None:
        """Queue a block. One that is `repeated` was sent again, and so never moves its stream's end back."""
        if repeated:
            self._waiting_repeats.add((block.stream, block.start_ns))
        self._waiting.append(block)
        self._waiting_samples += _weight(block)
        while self._failed_ns is not None and self._waiting_samples > _MOST_WAITING_SAMPLES:
            self._waiting_samples -= _weight(self._waiting.popleft())

    def flag_waiting_blocks(self) -> None:
        """Mark the times of the unwritten blocks as questionable, for a jump of the clock that was noticed late."""
        self._waiting = deque(replace(block, time_questionable=True) for block in self._waiting)

    def flush(self, now: Now) -> None:
        """Write the waiting blocks. If that fails they go on waiting, and it is tried again a few seconds later."""
        if self._failed_ns is not None and now.steady_ns - self._failed_ns < _RETRY_NS:
            return
        self._log.retry()
        try:
            store = self._write_waiting_blocks(now)
        except OSError as error:
            if error.strerror != _DISK_FULL:  # only the check of the reserve leaves the store fit to use
                self._store = None
            self._failed_ns = now.steady_ns
            self._log.enter(now, "alarm", f"samples cannot be stored: {error.strerror}; nothing is overwritten")
            return
        if self._failed_ns is not None:
            self._log.enter(now, "notice", "samples are being stored again", resumed=True)
        self._waiting.clear()
        self._waiting_repeats.clear()
        self._waiting_samples = 0
        self._failed_ns = None
        self._note_damage(store, now)

    def _write_waiting_blocks(self, now: Now) -> Store:
        if self._store is None and self._failed_ns is None:  # the first flush opens the store, even on a full disk
            self._open_store(now)
        if free_bytes(self._folder.root) < RESERVE_BYTES:
            raise OSError(errno.ENOSPC, _DISK_FULL)
        store = self._store or self._open_store(now)
        for block in self._waiting:  # first, or a kill just after the write would leave a gap untold
            self._note_gap(block, now)
        self._save_new_clock_state()
        if self._waiting:
            store.write(self._waiting)
            self._bookmark.ends_ns |= {str(stream): end_ns for stream, end_ns in self.ends_ns.items()}
        return store

    def _save_new_clock_state(self) -> None:
        """Save the bookmark if more is known of the clock. Waiting for a checkpoint would let a kill lose that."""
        clock_state = _clock_state(self._bookmark)
        if clock_state != self._saved_clock_state:
            self._bookmark.save(self._folder.root)
            self._saved_clock_state = clock_state

    def _open_store(self, now: Now) -> Store:
        store = Store(self._folder, self._bookmark)
        self._store = store
        self._overlapping_samples = 0
        self.ends_ns = {stream: end_ns for stream, end_ns in store.ends_ns.items() if not is_health(stream)}
        self._note_damage(store, now)
        return store

    def _note_damage(self, store: Store, now: Now) -> None:
        """Journal the torn files that the archive has repaired, and any samples that it had to put aside."""
        while store.archive.repairs:
            path, size = store.archive.repairs.pop()
            self._log.enter(now, "repair", f"{size} torn bytes were moved from the end of {path.name}", bytes=size)
        if store.archive.overlapping_samples > self._overlapping_samples:
            self._overlapping_samples = store.archive.overlapping_samples
            text = "the digitizer's clock jumped, and its time went back; the samples concerned are in overlaps/"
            self._log.enter(now, "alarm", text)

    def note_loss(
        self, stream: StreamId, start_ns: int, seconds: float, rate_hz: float, now: Now, at_most: bool
    ) -> None:
        """Journal a gap. With `at_most`, its length is only the most that can have been lost."""
        missing = round(seconds * rate_hz)
        start = format_time(start_ns)
        lacks = "may lack up to" if at_most else "lacks"
        text = f"{stream} {lacks} {missing} samples ({seconds:.3f} s) from {start}"
        self._log.enter(now, "gap", text, stream=str(stream), start=start, samples=missing, seconds=seconds)

    def _note_gap(self, block: Block, now: Now) -> None:
        """Journal any gap before this block, and move its stream's end on."""
        if is_health(block.stream):
            return
        end_ns = self.ends_ns.get(block.stream, block.start_ns)
        step_s = (block.start_ns - end_ns) / SECOND
        if round(step_s * block.rate_hz) > 0:
            self.note_loss(block.stream, end_ns, step_s, block.rate_hz, now, at_most=False)
        repeated = (block.stream, block.start_ns) in self._waiting_repeats
        self.ends_ns[block.stream] = max(end_ns, block.end_ns) if repeated else block.end_ns

    def close(self, now: Now) -> bool:
        """Flush and close the store. Returns whether every sample received is in the archive."""
        if self._failed_ns is not None:
            self._failed_ns = now.steady_ns - _RETRY_NS  # so that it is tried once more, without the wait
        self.flush(now)
        try:
            if self._store is not None:
                self._store.close()
        except OSError as error:
            self._log.enter(now, "alarm", f"the last samples stay in the spool: {error.strerror}")
            return False
        return self._failed_ns is None
