"""The live quick look. One thread cuts each shot from the streams as its window ends. Another cuts from the archive
whatever the first could not: after an outage, a restart, a recovery, or a better clock or position."""

import re
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from obsdeck._archive_reader import ArchiveReader
from obsdeck._channels import StreamId, is_health
from obsdeck._files import files_in
from obsdeck._mseed import Block
from obsdeck._time import SECOND, to_datetime
from obsdeck._types import Array
from shipboard._threads import CORES
from shipboard.deck._folder import Folder, Layout, stamp
from shipboard.deck._gathers import Windows, pick_between, upright
from shipboard.deck._recent import Recent
from shipboard.deck._store import TraceStore

_BATCH = 60
_SETTLED_NS = 120 * SECOND  # a channel that is this far behind the others is not waited for
_FEWEST_JUDGED = 3


@dataclass
class _Archive:
    """What has been tried on a station's archive: in vain for good, or in vain for the files as they then were."""

    listing: list[tuple[Path, object]] = field(default_factory=list)
    final: set[tuple[str, int]] = field(default_factory=set)
    tried: set[tuple[str, int]] = field(default_factory=set)
    searched: Layout | None = None


def _of_these_days(files: Iterable[Path], windows_ns: Array) -> list[Path]:
    days = {f"{to_datetime(time_ns):%Y.%j}" for time_ns in np.unique(windows_ns // (60 * SECOND)) * 60 * SECOND}
    return [path for path in files if path.name[-8:] in days or not re.search(r"\.D\.\d{4}\.\d{3}$", path.name)]


class Look:
    """`changed` is called, from any thread, with a station that has new picks. `trouble` is given an alarm's key and
    text. The instruments in `arriving` have archives that are still coming aboard, and those in `streaming` are live.
    Each of an instrument's deployments is a station. Archives are left alone while the cruise is `finished`."""

    def __init__(
        self,
        folder: Folder,
        recent: Recent,
        store: TraceStore,
        changed: Callable[[str], None],
        trouble: Callable[[str, str], None],
    ) -> None:
        self.arriving: set[str] = set()
        self.streaming: set[str] = set()
        self.finished = False
        self.surveyed = threading.Event()
        self._folder, self._recent, self._store, self._changed, self._trouble = folder, recent, store, changed, trouble
        self._locks: dict[str, threading.Lock] = defaultdict(threading.Lock)
        self._windows: dict[str, tuple[Layout, Windows | None]] = {}
        self._streamed: dict[str, set[str]] = defaultdict(set)
        self._archives: dict[str, _Archive] = defaultdict(_Archive)
        self._closing = threading.Event()
        self._threads = [threading.Thread(target=run, daemon=True) for run in (self._follow_streams, self._catch_up)]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join(10)

    def _windows_of(self, instrument: str, station: str) -> Windows | None:
        if (layout := self._folder.layout) is None:
            return None
        if self._windows.get(station, (None,))[0] is not layout:
            self._windows[station] = layout, Windows.of(station, instrument, layout)
        return self._windows[station][1]

    def _guarded(self, instrument: str, work: Callable[[str, str], bool]) -> bool:
        """Does the work for each of an instrument's deployments."""
        try:
            done = [
                not self._closing.is_set() and work(instrument, station)
                for station in self._folder.deployed(instrument)
            ]
        except Exception as error:  # one odd trace must not end the watch
            text = f"The quick look of {instrument} failed: {error}. Its data are not affected."
            self._trouble(f"look {instrument}", text)
            return False
        return any(done)

    def _add(
        self,
        windows: Windows,
        rows: Iterable[int],
        rates_hz: Mapping[StreamId, float],
        read: Callable[[StreamId, int, int], list[Block]],
    ) -> list[tuple[str, Array]]:
        """Returns the channels and samples of each trace that was cut."""
        cuts = [cut for row in rows if (cut := windows.cut(row, rates_hz, read))]
        if cuts:
            with self._locks[windows.station]:
                for trace, samples in cuts:
                    self._store.put(trace, samples)
                pick_between(self._store, windows, cuts[0][0].time_ns, cuts[-1][0].time_ns)
            self._changed(windows.station)
        return [(trace.channels, samples) for trace, samples in cuts]

    def _cut_streamed(self, instrument: str, station: str) -> bool:
        if (windows := self._windows_of(instrument, station)) is None or not (
            spans := self._recent.spans_ns(instrument)
        ):
            return False
        rates_hz = upright({stream: span[2] for stream, span in spans.items()})
        first_ns, ends_ns = min(span[0] for span in spans.values()), [spans[stream][1] for stream in rates_hz]
        until_ns = max(min(ends_ns, default=0), max(ends_ns, default=0) - 5 * SECOND)
        held = np.flatnonzero(windows.heard & (windows.start_ns > first_ns) & (windows.end_ns <= until_ns)).tolist()
        rows = [row for row in held if windows.name(row) not in self._streamed[station]]
        self._streamed[station] = {windows.name(row) for row in held}
        return bool(self._add(windows, rows, rates_hz, self._recent.read))

    def _follow_streams(self) -> None:
        with ThreadPoolExecutor(CORES) as pool:
            while not self._closing.wait(0.05):
                list(pool.map(lambda instrument: self._guarded(instrument, self._cut_streamed), sorted(self.streaming)))

    def _wanted(self, instrument: str, windows: Windows, archive: _Archive) -> list[int]:
        have, layout = self._store.bases(windows.station), windows.layout
        if gone := have.keys() - set(layout.geometry.shots.names[windows.heard]):
            self._store.remove(windows.station, gone)
            self._changed(windows.station)
        spans = self._recent.spans_ns(instrument) if instrument in self.streaming else {}
        latest_ns = min((span[1] for span in spans.values()), default=2**62)
        return [
            row
            for row in np.flatnonzero(windows.heard & (windows.end_ns < latest_ns - 3 * SECOND)).tolist()
            if have.get(name := windows.name(row)) != (basis := windows.basis(row), 0)
            and (name, basis) not in archive.final
            and (name, basis) not in archive.tried
        ]

    def _cut_archived(self, instrument: str, station: str) -> bool:
        """Returns whether there may be more to do at once."""
        archive, own = self._archives[station], self._folder.cruise.folder(instrument)
        if (windows := self._windows_of(instrument, station)) is None or instrument in self.arriving or self.finished:
            return False
        files = files_in(path for path in (own.archive, own.unspooled) if path.is_dir())
        before, archive.listing = archive.listing, [(path, stamp(path)) for path in files]
        if archive.listing != before:
            archive.tried, archive.searched = set(), None
        if [path for path, _ in before] != files or any(own.archive.rglob(".*.part")):  # an offload may be under way
            archive.final.clear()
            return False
        if archive.searched is windows.layout:
            return False
        if not (rows := self._wanted(instrument, windows, archive)[-_BATCH:]):
            archive.searched = windows.layout
            return False
        archive.tried |= {(windows.name(row), windows.basis(row)) for row in rows}
        windows_ns = np.column_stack([windows.start_ns[rows] - 5 * SECOND, windows.end_ns[rows]])
        reader = ArchiveReader(_of_these_days(files, windows_ns), None, windows_ns)
        rates_hz = upright(
            {s: rate for s, rate in reader.rate_hz.items() if s.station == instrument and not is_health(s)}
        )
        ends_ns = [reader.end_ns[stream] for stream in rates_hz] or [0]
        passed_ns = max(min(ends_ns), max(ends_ns) - _SETTLED_NS)
        if instrument in self.streaming:  # more is coming
            rows = [row for row in rows if windows.end_ns[row] <= passed_ns]
        cuts = []
        for run in np.split(np.array(rows, int), np.flatnonzero(np.diff(rows) > 1) + 1):
            cuts += self._add(windows, run, rates_hz, reader.read)
        have = self._store.bases(station)
        done = ((windows.name(row), windows.basis(row)) for row in rows if windows.end_ns[row] <= passed_ns)
        archive.final |= {(name, basis) for name, basis in done if have.get(name) != (basis, 0)}
        self._judge(station, cuts)
        return True

    def _judge(self, station: str, cuts: list[tuple[str, Array]]) -> None:
        """An instrument that was out of touch could not say so itself."""
        flat = defaultdict(list)
        for channels, samples in cuts:
            for name, own in zip(channels.split(","), samples, strict=True):
                flat[name].append(np.ptp(own) <= 1)
        for name, dead in flat.items():
            if len(dead) >= _FEWEST_JUDGED and np.mean(dead) > 0.5:
                text = f"{station} channel {name} was dead for {sum(dead)} of {len(dead)} shots in its archive."
                self._trouble(f"was dead {station} {name}", text)

    def _catch_up(self) -> None:
        self.surveyed.wait(60)
        while not self._closing.is_set():
            busy = [self._guarded(instrument, self._cut_archived) for instrument in self._folder.stations()]
            self._closing.wait(0 if any(busy) else 1.5)
