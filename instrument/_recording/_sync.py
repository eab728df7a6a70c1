"""Measures a digitizer's clock offset (skew) against GPS, by the best means that the digitizer has.

The offset is the instrument's time minus UTC, so it is positive for a clock that is ahead. It is the median over about
ten PPS edges. Its sigma is the root sum of squares of the method's resolution, the edges' scatter and the error of PPS.

latch    The digitizer reports its clock at each PPS edge.
pulse    PPS is wired into a channel, and its edges are found in the samples.
own-gps  The digitizer says that its own receiver is locked; only the whole second is checked here. Locking may
         have stepped the clock, so this starts a new run of it and can never close one.
"""

import math
import statistics
from collections.abc import Callable
from pathlib import Path

import numpy as np

from firmware_host.digitizers._digitizer import ClockUnset, Digitizer, DigitizerEvent, Health, PpsLatch, Samples, Send
from firmware_host.links._program import Now
from firmware_host.timing._gps import Gps, GpsWatcher
from instrument._recording._recorder import DIGITIZER_PORT
from obsdeck.basics._time import SECOND, span_ns, to_ns
from obsdeck.journals._clock_records import ClockRecord, Comparison, Reset, append_clock_record

_PPS_SIGMA_S = 1e-6
_OWN_GPS_SIGMA_S = 1e-3
_PULSE_SIGMA_SAMPLES = 0.3  # of an edge that is interpolated between two samples
_TOLERATED_SCATTER_S = 1e-4  # the edges may scatter by this much,
_TOLERATED_RESOLUTIONS = 3  # or by so many times the method's resolution if that is more

_SLACK_NS = 20_000_000  # by which samples may seem to arrive before they were taken
_LATEST_LATCH_NS = 800_000_000  # after its edge; a report that seems later came before the next edge
_LATEST_PACKET_NS = SECOND // 2  # one that seems later may be an early one, seen against a PPS edge that is late
_MOST_MISSING_EDGES = 1  # in a pulse channel, against the number asked for
_MOST_EXTRA_EDGES = 6
_SWING_PERCENTILES = [1, 99]  # the low and high levels of a pulse channel

_SET_AFTER_S = 0.2  # the command to set the clock goes out between these times after a PPS edge
_SET_BEFORE_S = 0.6
_SETTLING_NS = 2 * SECOND  # after that command, during which the digitizer is not listened to

_WRONG_EDGE = "the host may take the wrong edge of the PPS pulse; check pps_edge and the cable's polarity"


class ClockComparer(GpsWatcher):
    """Ends with `records` to store, and with `failure` saying what went wrong, if anything did.

    A clock that has no time is set. One that has is set only with `set_clock`, and only after it has been compared.
    `before_setting` is the moment to store the records, since setting destroys what they measured. `edges` is how many
    PPS edges are measured. `pulse_channel` counts from 0.
    """

    def __init__(
        self,
        station: str,
        driver: Digitizer,
        gps: Gps,
        now: Now,
        *,
        edges: int = 10,
        timeout_s: float = 60.0,
        set_clock: bool = False,
        pulse_channel: int | None = None,
    ) -> None:
        super().__init__(gps)
        self.records: list[ClockRecord] = []
        self.failure = ""
        self.before_setting: Callable[[], None] = lambda: None
        self._station = station
        self._driver = driver
        self._edges = edges
        self._set_after_comparing = set_clock
        self._pulse_channel = pulse_channel
        self._deadline_ns = now.steady_ns + to_ns(timeout_s)
        self._records_stored = 0
        self._must_set = False
        self._listen_from_ns = now.steady_ns
        self._heard_digitizer = False
        self._latched_early = False
        self._latches: dict[int, tuple[int, float]] = {}  # by the edge's UTC: the offset in ns, and resolution in s
        self._pulse_blocks: list[Samples] = []
        self._least_offset_ns: int | None = None  # that the offset can be: no sample arrives before it is taken
        self._locked_seconds: set[int] = set()

    def store_new_records(self, path: Path) -> None:
        """Append the records to a clock file, but for those that an earlier call has stored."""
        for record in self.records[self._records_stored :]:
            append_clock_record(path, record)
            self._records_stored += 1

    def connected(self, port: str, now: Now) -> None:
        super().connected(port, now)
        if port == DIGITIZER_PORT and self._pulse_channel is not None:
            self.take(self._driver.start(None), now)

    def received(self, port: str, data: bytes, now: Now) -> None:
        if port == DIGITIZER_PORT:
            self.take(self._driver.feed(data, now.steady_ns / SECOND), now)
        else:
            self.gps.received(port, data, now)

    def take(self, events: list[DigitizerEvent], now: Now) -> None:
        """Collect the digitizer's events, whether from this program's own driver or from a running recorder's."""
        utc_ns = self.gps.utc_ns(now.steady_ns)
        for event in events:
            if isinstance(event, Send):
                self.outbox.append((DIGITIZER_PORT, event.data))
                continue
            self._heard_digitizer = True
            if now.steady_ns < self._listen_from_ns:
                continue
            if isinstance(event, ClockUnset):
                self._must_set = True
            elif utc_ns is None:
                self._pulse_blocks.clear()
            elif isinstance(event, PpsLatch):
                self._take_latch(event, utc_ns)
            elif isinstance(event, Health) and event.gps_lock:
                self._locked_seconds.add(utc_ns // SECOND)
            elif isinstance(event, Samples):
                self._take_samples(event, utc_ns)

    def _take_latch(self, latch: PpsLatch, utc_ns: int) -> None:
        if utc_ns % SECOND >= _LATEST_LATCH_NS:
            self._latched_early = True
            return
        edge_ns = utc_ns // SECOND * SECOND
        self._latches[edge_ns] = latch.clock_ns - edge_ns, latch.resolution_s

    def _take_samples(self, samples: Samples, utc_ns: int) -> None:
        last_sample_ns = samples.start_ns + span_ns(len(samples.counts) - 1, samples.rate_hz)
        ahead_ns = last_sample_ns - utc_ns
        if self._least_offset_ns is None or ahead_ns > self._least_offset_ns:
            self._least_offset_ns = ahead_ns
        if samples.channel == self._pulse_channel:
            self._pulse_blocks.append(samples)

    def tick(self, now: Now) -> None:
        if self.done:
            return
        self.take(self._driver.tick(now.steady_ns / SECOND), now)
        utc_ns = self.gps.utc_ns(now.steady_ns)
        if now.steady_ns > self._deadline_ns:
            self._fail(self._diagnosis(now))
        elif utc_ns is None:
            return
        elif self._must_set:
            if _SET_AFTER_S < utc_ns % SECOND / SECOND < _SET_BEFORE_S:
                next_edge_ns = utc_ns // SECOND * SECOND + SECOND
                self._set_clock(next_edge_ns, now)
        elif self._pulse_channel is not None:
            self._compare_by_pulses(utc_ns)
        elif len(self._latches) >= self._edges:
            self._compare_by_latches()
        elif len(self._locked_seconds) >= self._edges and self._least_offset_ns is not None:
            self._compare_by_own_gps(self._least_offset_ns, utc_ns)

    def _set_clock(self, edge_ns: int, now: Now) -> None:
        """Have the clock set to `edge_ns` at the next PPS edge, and begin to measure afresh."""
        commands = self._driver.set_clock(edge_ns, at_pps=True)
        if not commands:
            self._fail("this digitizer's clock cannot be set from here")
            return
        self.records.append(Reset(self._station, edge_ns, "set on PPS"))
        self.before_setting()
        self.take(commands, now)
        self._must_set = False
        self._least_offset_ns = None
        self._listen_from_ns = now.steady_ns + _SETTLING_NS
        self._latches.clear()
        self._pulse_blocks.clear()

    def _compare_by_latches(self) -> None:
        offsets_ns, resolutions_s = zip(*self._latches.values(), strict=True)
        middle_edge_ns = statistics.median_low(self._latches)
        self._conclude(middle_edge_ns, list(offsets_ns), max(resolutions_s), "latch")

    def _compare_by_own_gps(self, least_offset_ns: int, utc_ns: int) -> None:
        """Take the offset to be zero, provided that the samples' times of arrival bear out the whole second."""
        if -SECOND < least_offset_ns <= _SLACK_NS:
            self._conclude(utc_ns // SECOND * SECOND, [0], _OWN_GPS_SIGMA_S, "own-gps")
        elif 0 < least_offset_ns < SECOND / 2:
            self._fail(f"the digitizer claims GPS lock, but its samples come before their time: {_WRONG_EDGE}")
        else:
            self._fail(f"the digitizer claims GPS lock, but is about {least_offset_ns / SECOND:+.0f} s from UTC")

    def _compare_by_pulses(self, utc_ns: int) -> None:
        if not self._pulse_blocks or self._least_offset_ns is None:
            return
        rate_hz = self._pulse_blocks[0].rate_hz
        sample_count = sum(len(block.counts) for block in self._pulse_blocks)
        if sample_count < (self._edges + 1) * rate_hz:
            return
        edges_ns = _rising_edges_ns(self._pulse_blocks)
        if not self._edges - _MOST_MISSING_EDGES <= len(edges_ns) <= self._edges + _MOST_EXTRA_EDGES:
            self._fail(f"channel {(self._pulse_channel or 0) + 1} does not show one clean rising edge a second")
            return

        # The edges give the offset but for whole seconds; the quickest packet is taken to be under a second late.
        floor_ns = self._least_offset_ns - _SLACK_NS
        first_offset_ns = floor_ns + (edges_ns[0] - floor_ns) % SECOND
        if first_offset_ns - self._least_offset_ns > _LATEST_PACKET_NS:
            self._fail(f"the whole second is in doubt: the samples come over half a second late, or {_WRONG_EDGE}")
            return
        offsets_ns = [first_offset_ns + _from_nearest_second_ns(edge_ns - edges_ns[0]) for edge_ns in edges_ns]
        middle_edge_ns = (utc_ns // SECOND - self._edges // 2) * SECOND
        self._conclude(middle_edge_ns, offsets_ns, _PULSE_SIGMA_SAMPLES / rate_hz, "pulse")

    def _conclude(self, reference_ns: int, offsets_ns: list[int], resolution_s: float, method: str) -> None:
        """Record the median offset as a comparison at the UTC `reference_ns`, unless the edges disagree."""
        offset_ns = statistics.median_low(offsets_ns)
        mean_square_ns2 = statistics.fmean((edge_offset_ns - offset_ns) ** 2 for edge_offset_ns in offsets_ns)
        scatter_s = math.sqrt(mean_square_ns2) / SECOND
        if scatter_s > max(_TOLERATED_SCATTER_S, _TOLERATED_RESOLUTIONS * resolution_s):
            self._fail(f"the PPS edges disagree by {scatter_s * 1000:.2f} ms; check the PPS cable")
            return
        sigma_s = math.hypot(resolution_s, scatter_s, _PPS_SIGMA_S)
        sigma_s = float(f"{sigma_s:.2g}")  # to two significant figures
        if method == "own-gps":
            self.records.append(Reset(self._station, reference_ns, "steered by its own GPS"))
        self.records.append(Comparison(self._station, reference_ns, reference_ns + offset_ns, sigma_s, method))
        already_set = any(isinstance(record, Reset) for record in self.records)
        self._must_set = self._set_after_comparing and not already_set
        self.done = not self._must_set

    def _fail(self, cause: str) -> None:
        self.failure = cause
        self.done = True

    def _diagnosis(self, now: Now) -> str:
        """The likeliest reason why the time ran out."""
        gps_problem = self.problem(now)
        if gps_problem:
            return gps_problem
        if not self._heard_digitizer:
            return "the digitizer is silent; check power, cable and baud rate"
        if self._latched_early:
            return f"the digitizer reports each PPS edge before the host sees it: {_WRONG_EDGE}"
        return (
            "the digitizer reports neither PPS edges nor a GPS lock of its own; connect its PPS input, "
            "or wire PPS into a channel and give --pulse-channel"
        )


def _from_nearest_second_ns(duration_ns: int) -> int:
    return (duration_ns + SECOND // 2) % SECOND - SECOND // 2


def _rising_edges_ns(blocks: list[Samples]) -> list[int]:
    """The instrument's times at which the signal rises through half of its swing, by linear interpolation."""
    origin_ns = blocks[0].start_ns
    rate_hz = blocks[0].rate_hz
    counts = np.concatenate([block.counts for block in blocks]).astype(float)
    times_s = np.concatenate(
        [(block.start_ns - origin_ns) / SECOND + np.arange(len(block.counts)) / rate_hz for block in blocks]
    )
    counts -= np.mean(np.percentile(counts, _SWING_PERCENTILES))

    rises = (counts[:-1] < 0) & (counts[1:] >= 0)
    no_gap = np.diff(times_s) < 1.5 / rate_hz
    before = np.flatnonzero(rises & no_gap)
    fractions = counts[before] / (counts[before] - counts[before + 1])
    crossings_s = times_s[before] + fractions / rate_hz
    return [origin_ns + to_ns(time_s) for time_s in crossings_s]
