"""The live quick look, which cuts and picks each shot at each station.

One thread cuts each shot from the streamed samples as its window ends. Another cuts from the archive whatever the first
could not, or cut by what has since changed: after an outage, a restart, a recovery, or a better clock or position.
Each of an instrument's deployments is a station of its own.
"""

import re
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from obsdeck.archive._channels import StreamId, is_health
from obsdeck.archive._reader import ArchiveReader
from obsdeck.basics._files import files_in
from obsdeck.basics._time import SECOND, to_datetime
from obsdeck.basics._types import Array
from shipboard.deck._folder import FileStamp, Folder, Layout, file_stamp
from shipboard.deck._gathers import ReadSamples, Windows, channels_to_pick, pick_between
from shipboard.deck._recent import Recent
from shipboard.deck._store import TraceStore
from shipboard.experiment._threads import CORES

_STREAM_POLL_S = 0.05
_ARCHIVE_POLL_S = 1.5
_SURVEY_WAIT_S = 60  # the longest that archives wait for the surveyed positions, by which they would be cut again
_CLOSING_WAIT_S = 10  # for each thread to end
_BATCH = 60  # shots cut from one archive at a time, the latest first
_STREAM_LAG_NS = 5 * SECOND  # a streamed channel that is this far behind the others is not waited for
_ARCHIVE_LAG_NS = 120 * SECOND  # nor is a channel in the archive that is this far behind
_LEFT_TO_STREAM_NS = 3 * SECOND  # a window that ended this lately is not yet looked for in the archive
_READ_AHEAD_NS = 5 * SECOND  # of the archive, before each window
_FEWEST_JUDGED = 3  # traces, before a channel can be called dead
_DEAD_SHARE = 0.5  # of its traces that must be flat for that
_FLAT_COUNTS = 1  # the most by which a flat trace varies
_MINUTE_NS = 60 * SECOND
_FOREVER_NS = 2**62
_DAY_FILE = re.compile(r"\.D\.(\d{4}\.\d{3})$")  # the end of a name in an SDS tree, with its year and day

_Cut = tuple[str, Array]  # a trace's channels, with commas between them, and its samples


@dataclass
class _ArchiveProgress:
    """What has been tried on a station's archive. A shot is known here by its name and its `Windows.basis`.

    `tried` are the shots that were looked for in the files as `listing` has them. `given_up` are those that the archive
    has gone past without a whole trace, which more samples will not mend. `searched` is a layout with none left to try.
    """

    listing: list[tuple[Path, FileStamp]] = field(default_factory=list)
    tried: set[tuple[str, int]] = field(default_factory=set)
    given_up: set[tuple[str, int]] = field(default_factory=set)
    searched: Layout | None = None


def _files_of_days(files: Iterable[Path], times_ns: Array) -> list[Path]:
    """Leaves out the day files of other days than these times are in. Files that are named otherwise are kept."""
    minutes_ns = np.unique(times_ns // _MINUTE_NS) * _MINUTE_NS
    days = {f"{to_datetime(time_ns):%Y.%j}" for time_ns in minutes_ns}
    kept = []
    for path in files:
        day_file = _DAY_FILE.search(path.name)
        if not day_file or day_file[1] in days:
            kept.append(path)
    return kept


def _complete_until_ns(ends_ns: list[int], longest_lag_ns: int) -> int:
    """The time up to which all channels have samples, but for any that lags the foremost by too much."""
    return max(min(ends_ns, default=0), max(ends_ns, default=0) - longest_lag_ns)


class LiveLook:
    """`on_change` is called with a station that has new picks, and `on_alarm` with a key and a text, from any thread.

    The hub keeps these attributes up to date.

    Attributes
    ----------
    streaming
        The instruments that are sending live samples.
    arriving
        The instruments whose archives are still coming aboard.
    finished
        Whether the console shows the quick look's own gathers, so that the archives are left alone.
    surveyed
        Set once the modelling has given its first answer, which has the surveyed positions.
    """

    def __init__(
        self,
        folder: Folder,
        recent: Recent,
        store: TraceStore,
        on_change: Callable[[str], None],
        on_alarm: Callable[[str, str], None],
    ) -> None:
        self.streaming: set[str] = set()
        self.arriving: set[str] = set()
        self.finished = False
        self.surveyed = threading.Event()
        self._folder = folder
        self._recent = recent
        self._store = store
        self._on_change = on_change
        self._on_alarm = on_alarm
        # These four are by station.
        self._locks: dict[str, threading.Lock] = defaultdict(threading.Lock)
        self._windows: dict[str, tuple[Layout, Windows | None]] = {}
        self._streamed_shots: dict[str, set[str]] = defaultdict(set)
        self._progress: dict[str, _ArchiveProgress] = defaultdict(_ArchiveProgress)
        self._closing = threading.Event()
        self._threads = [
            threading.Thread(target=self._follow_streams, daemon=True),
            threading.Thread(target=self._follow_archives, daemon=True),
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join(_CLOSING_WAIT_S)

    def _follow_streams(self) -> None:
        cut_streamed = partial(self._at_each_station, work=self._cut_streamed)
        with ThreadPoolExecutor(CORES) as pool:
            while not self._closing.wait(_STREAM_POLL_S):
                list(pool.map(cut_streamed, sorted(self.streaming)))

    def _follow_archives(self) -> None:
        self.surveyed.wait(_SURVEY_WAIT_S)
        while not self._closing.is_set():
            busy = [self._at_each_station(instrument, self._cut_archived) for instrument in self._folder.instruments()]
            self._closing.wait(0 if any(busy) else _ARCHIVE_POLL_S)

    def _at_each_station(self, instrument: str, work: Callable[[str, str], bool]) -> bool:
        """Calls `work(instrument, station)` for each deployment, and returns whether any had something to do."""
        busy = False
        try:
            for station in self._folder.deployed(instrument):
                if not self._closing.is_set() and work(instrument, station):
                    busy = True
        except Exception as error:  # one odd trace must not end the watch
            text = f"The quick look of {instrument} failed: {error}. Its data are not affected."
            self._on_alarm(f"look {instrument}", text)
            return False
        return busy

    def _windows_of(self, instrument: str, station: str) -> Windows | None:
        """A station's windows, which are worked out again only for a new layout."""
        layout = self._folder.layout
        if layout is None:
            return None
        if station not in self._windows or self._windows[station][0] is not layout:
            self._windows[station] = layout, Windows.of(station, instrument, layout)
        return self._windows[station][1]

    def _cut_and_pick(
        self, windows: Windows, rows: Iterable[int], rates_hz: Mapping[StreamId, float], read: ReadSamples
    ) -> list[_Cut]:
        """Cuts, stores and picks these shots, and returns those that had samples."""
        cuts = []
        for row in rows:
            cut = windows.cut(row, rates_hz, read)
            if cut:
                cuts.append(cut)
        if cuts:
            first_trace, _ = cuts[0]
            last_trace, _ = cuts[-1]
            with self._locks[windows.station]:
                for trace, samples in cuts:
                    self._store.put(trace, samples)
                pick_between(self._store, windows, first_trace.time_ns, last_trace.time_ns)
            self._on_change(windows.station)
        return [(trace.channels, samples) for trace, samples in cuts]

    def _cut_streamed(self, instrument: str, station: str) -> bool:
        """Cuts the shots whose windows have newly come to lie within the streamed samples."""
        windows = self._windows_of(instrument, station)
        if windows is None:
            return False
        spans = self._recent.spans(instrument)
        if not spans:
            return False
        rates_hz = channels_to_pick({stream: span.rate_hz for stream, span in spans.items()})
        from_ns = min(span.start_ns for span in spans.values())
        until_ns = _complete_until_ns([spans[stream].end_ns for stream in rates_hz], _STREAM_LAG_NS)
        is_in_memory = (windows.start_ns > from_ns) & (windows.end_ns <= until_ns)
        rows = np.flatnonzero(windows.heard & is_in_memory).tolist()
        new_rows = [row for row in rows if windows.name(row) not in self._streamed_shots[station]]
        self._streamed_shots[station] = {windows.name(row) for row in rows}
        return bool(self._cut_and_pick(windows, new_rows, rates_hz, self._recent.read))

    def _settled_files(self, instrument: str, progress: _ArchiveProgress) -> list[Path] | None:
        """An instrument's archive, or None while an offload may be under way. What was tried lapses as it changes."""
        folder = self._folder.cruise.folder(instrument)
        files = files_in(path for path in (folder.archive, folder.unspooled) if path.is_dir())
        old_listing = progress.listing
        progress.listing = [(path, file_stamp(path)) for path in files]
        if progress.listing != old_listing:
            progress.tried = set()
            progress.searched = None
        old_files = [path for path, _ in old_listing]
        if old_files != files or any(folder.archive.rglob(".*.part")):
            progress.given_up.clear()
            return None
        return files

    def _rows_to_cut(self, instrument: str, windows: Windows, progress: _ArchiveProgress) -> list[int]:
        """The shots that lack a whole, current trace and are yet to be tried. Traces of unlisted shots are removed."""
        stored = self._store.bases(windows.station)
        unlisted = stored.keys() - set(windows.layout.geometry.shots.names[windows.heard])
        if unlisted:
            self._store.remove(windows.station, unlisted)
            self._on_change(windows.station)
        spans = self._recent.spans(instrument) if instrument in self.streaming else {}
        streamed_until_ns = min((span.end_ns for span in spans.values()), default=_FOREVER_NS)
        has_passed = windows.end_ns < streamed_until_ns - _LEFT_TO_STREAM_NS
        rows = []
        for row in np.flatnonzero(windows.heard & has_passed).tolist():
            name = windows.name(row)
            basis = windows.basis(row)
            is_whole = stored.get(name) == (basis, 0)
            if not is_whole and (name, basis) not in progress.given_up and (name, basis) not in progress.tried:
                rows.append(row)
        return rows

    def _cut_archived(self, instrument: str, station: str) -> bool:
        """Cuts one batch of shots from the archive, and returns whether there may be more to do at once."""
        progress = self._progress[station]
        windows = self._windows_of(instrument, station)
        if windows is None or instrument in self.arriving or self.finished:
            return False
        files = self._settled_files(instrument, progress)
        if files is None or progress.searched is windows.layout:
            return False
        rows = self._rows_to_cut(instrument, windows, progress)[-_BATCH:]
        if not rows:
            progress.searched = windows.layout
            return False
        progress.tried |= {(windows.name(row), windows.basis(row)) for row in rows}

        spans_ns = np.column_stack([windows.start_ns[rows] - _READ_AHEAD_NS, windows.end_ns[rows]])
        reader = ArchiveReader(_files_of_days(files, spans_ns), None, spans_ns)
        recorded_hz = {}
        for stream, rate_hz in reader.rate_hz.items():
            if stream.station == instrument and not is_health(stream):
                recorded_hz[stream] = rate_hz
        rates_hz = channels_to_pick(recorded_hz)
        until_ns = _complete_until_ns([reader.end_ns[stream] for stream in rates_hz], _ARCHIVE_LAG_NS)
        passed_rows = [row for row in rows if windows.end_ns[row] <= until_ns]
        if instrument in self.streaming:  # the rest of the others is still coming
            rows = passed_rows

        cuts = []
        breaks = np.flatnonzero(np.diff(rows) > 1) + 1
        for consecutive_rows in np.split(np.array(rows, int), breaks):
            cuts += self._cut_and_pick(windows, consecutive_rows, rates_hz, reader.read)
        stored = self._store.bases(station)
        for row in passed_rows:
            name = windows.name(row)
            basis = windows.basis(row)
            if stored.get(name) != (basis, 0):
                progress.given_up.add((name, basis))
        self._report_dead_channels(station, cuts)
        return True

    def _report_dead_channels(self, station: str, cuts: list[_Cut]) -> None:
        """Raises an alarm for a channel that is flat in most traces, which an instrument out of touch could not."""
        flat_by_channel = defaultdict(list)
        for channels, samples in cuts:
            for channel, counts in zip(channels.split(","), samples, strict=True):
                flat_by_channel[channel].append(np.ptp(counts) <= _FLAT_COUNTS)
        for channel, flat in flat_by_channel.items():
            if len(flat) >= _FEWEST_JUDGED and np.mean(flat) > _DEAD_SHARE:
                text = f"{station} channel {channel} was dead for {sum(flat)} of {len(flat)} shots in its archive."
                self._on_alarm(f"was dead {station} {channel}", text)
