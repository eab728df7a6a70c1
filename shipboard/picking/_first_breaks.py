"""Picks the first break of each trace, and gives the probability that it is on the right arrival.

1. The traces are split into bands an octave apart (`_octaves.py`). In every band, a local slant stack finds each
   instant at which energy rises and the neighbours begin to agree (`_slant_stack.py`). These are the candidates.
2. A small neural network scores each candidate from the waveforms round it (`_features.py`, `_candidates.py`).
3. Candidates that physics rules out are dropped: those before the shot, or ahead of the fastest rock. Nothing at or
   after the water wave has been looked at.
4. A second network weighs each against the other arrivals of its trace and of its neighbours (`_rivals.py`).
5. One search weighs every path through the gather, favouring smooth ones, and gives each arrival its share of the
   whole (`_path.py`).
6. The onset is timed on the unsplit traces, in the band of the chosen arrivals (`_timing.py`).
7. A third network turns that share, and how the pick lies, into its quality (`_pick_quality.py`).

The networks were trained on simulated records alone. Traces that are on no line have no neighbours and no step 5, so
their picks are tested against the gather's noise instead (`_significance.py`).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from obsdeck.basics._types import Array
from shipboard.experiment._gather import Headers
from shipboard.experiment._panel import Panel, trace_places_m
from shipboard.picking._candidates import Arrivals, Run, arrivals_in
from shipboard.picking._network import trained
from shipboard.picking._onsets import Onsets
from shipboard.picking._path import Choice, PathCosts, choose
from shipboard.picking._pick_quality import quality_features
from shipboard.picking._rivals import Contenders, contenders_among
from shipboard.picking._significance import stands_out
from shipboard.picking._steering import Guide, Steering
from shipboard.picking._timing import SWING_SHARE, TimingBand, timed, usual_period

FASTEST_M_S = 9000.0  # no rock that a refraction survey reaches is faster
_REDUCTION_M_S = 5000.0  # with no guide, slopes are searched to each side of this velocity's
_LEAST_POSTERIOR = 0.15  # a less likely arrival would only spoil the stacks on which its neighbours are timed
_LEAST_REAL = 0.8  # the probability that a pick is of a real arrival, and not of noise
_LEAST_QUALITY_ALONE = 0.03  # off a line a pick has been shown to be real, and nothing can show that it is first
_SAME_WAVE_PERIODS = 3.0
_FAR_LIKELIER_LOG_ODDS = 1.0
_SURE_LOG_ODDS = 5.0  # of being real, beyond which an arrival on no line need not be tested against the noise

# Traces seem to be reduced if clear first breaks outrun any rock on more than this share of them, and this number.
_TOO_FAST_SHARE = 0.15
_FEWEST_TOO_FAST = 3
_CLEAR_LOG_ODDS = 1.0


class Constants(NamedTuple):
    """The picker's constants that were not learned. `training/left_out.py` tries others on the field records."""

    path: PathCosts = PathCosts()
    timing: TimingBand = TimingBand()
    least_quality: float = 0.1  # a trace whose best arrival is less likely than this gets no pick


CONSTANTS = Constants()


@dataclass(frozen=True)
class FirstBreaks:
    """A value for each trace. Its onset is NaN if it has no pick. The `period` is in samples.

    `too_fast` says that the first breaks outrun any rock, as they do if the traces were reduced.
    """

    onsets: Onsets
    quality: Array
    period: Array
    too_fast: bool


@dataclass(frozen=True)
class Search:
    """A run of a panel's traces, with its `rows` in the panel, and the arrivals that were found on it."""

    rows: Array
    run: Run
    arrivals: Arrivals


def run_of(headers: Headers, interval_s: float, until_s: Array, in_line: bool, guide: Guide | None = None) -> Run:
    """The run of the traces that have these headers. Neighbours are compared along the guide, if there is one."""
    range_m = np.abs(headers.offset_m)
    place = np.arange(len(headers), dtype=float)
    spacing_m = np.nan
    if in_line and np.isfinite(range_m).all():
        steps_m = np.linalg.norm(np.diff(trace_places_m(headers), axis=0), axis=1)
        spacing_m = float(np.median(steps_m))
        place = np.append(0, np.cumsum(steps_m)) / spacing_m
    expected_s = np.nan_to_num(range_m) / _REDUCTION_M_S
    if guide is not None and in_line and np.isfinite(guide.time_s).any():
        guided = np.isfinite(guide.time_s)
        expected_s = expected_s + np.interp(place, place[guided], (guide.time_s - expected_s)[guided])
    return Run(interval_s, headers.start_s, until_s, expected_s, range_m, place, spacing_m, in_line)


def search(panel: Panel, until_s: Array, guide: Guide | None) -> list[Search]:
    """Steps 1 and 2, for each line of the panel and for the traces that are on none."""
    on_no_line = panel.on_no_line
    searches = []
    for rows in (*panel.lines, on_no_line):
        if rows.size:
            run_guide = guide.take(rows) if guide else None
            run = run_of(panel.headers.take(rows), panel.interval_s, until_s[rows], rows is not on_no_line, run_guide)
            arrivals = arrivals_in([samples[rows] for samples in panel.channels], run, trained("local"))
            searches.append(Search(rows, run, arrivals))
    return searches


def outruns_rock(arrivals: Arrivals, run: Run) -> Array:
    """Whether each arrival comes more than a period sooner than any wave from the shot could."""
    return np.asarray(arrivals.time_s + arrivals.period_s < np.nan_to_num(run.range_m[arrivals.trace]) / FASTEST_M_S)


def _seem_reduced(searches: list[Search]) -> bool:
    clear_count = 0
    too_fast_count = 0
    for found in searches:
        clear = found.arrivals.take((found.arrivals.first > _CLEAR_LOG_ODDS) & (found.arrivals.time_s > 0))
        clear_count += len(np.unique(clear.trace))
        too_fast_count += len(np.unique(clear.trace[outruns_rock(clear, found.run)]))
    return too_fast_count > max(_TOO_FAST_SHARE * clear_count, _FEWEST_TOO_FAST)


def _allowed(found: Search, earliest_s: Array, steering: Steering, too_fast: bool) -> Arrivals:
    """Step 3, with the user's limits too."""
    arrivals = found.arrivals
    opens_s, closes_s = steering.limits_s(found.run.range_m)
    slack_s = arrivals.period_s / 2  # the onset is not yet exact
    allowed = arrivals.time_s + slack_s > opens_s[arrivals.trace]
    allowed &= arrivals.time_s - slack_s < closes_s[arrivals.trace]
    allowed &= steering.in_band(arrivals.period_s)
    if too_fast:
        return arrivals.take(allowed & (arrivals.time_s + arrivals.period_s > 0))
    allowed &= arrivals.time_s + arrivals.period_s > earliest_s[found.rows][arrivals.trace]
    return arrivals.take(allowed & ~outruns_rock(arrivals, found.run))


def likeliest(channels: list[Array], contenders: Contenders, log_odds: Array, run: Run, costs: PathCosts) -> Choice:
    """Step 5: the likeliest arrival of each trace that has one worth timing. `channels` are those of the whole run."""
    choice = choose(contenders, log_odds, run, costs)
    if run.in_line or not len(choice):
        return choice.take(choice.posterior > _LEAST_POSTERIOR)
    likelier_half = choice.take(choice.posterior >= np.median(choice.posterior))
    real = stands_out(channels, contenders, run, usual_period(likelier_half, run)) | (contenders.begun > _SURE_LOG_ODDS)
    of_the_real = choose(contenders.take(real), log_odds[real], run, costs)
    # If a far likelier arrival is too faint to pass, one that comes well after it is no first break.
    likelier = choice.take(np.searchsorted(choice.trace, of_the_real.trace))
    is_later = of_the_real.time_s > likelier.time_s + _SAME_WAVE_PERIODS * of_the_real.period_s
    return of_the_real.take(~(is_later & (likelier.first > of_the_real.first + _FAR_LIKELIER_LOG_ODDS)))


def _chosen(channels: list[Array], arrivals: Arrivals, run: Run, guide: Guide | None) -> Choice:
    """Steps 4 and 5."""
    contenders = contenders_among(arrivals, run)
    log_odds = trained("rivals")(contenders.features)[:, 0].astype(float)
    if guide is not None:
        log_odds += guide.log_odds(contenders, run.in_line)
    return likeliest(channels, contenders, log_odds, run, CONSTANTS.path)


def _timed_and_judged(channels: list[Array], choice: Choice, run: Run, swing_share: float) -> tuple[Onsets, Array]:
    """Steps 6 and 7: the onsets, which are NaN where declined, and their quality. `channels` have a row for each."""
    onsets = timed(channels, choice, run, SWING_SHARE, CONSTANTS.timing)
    log_odds = trained("quality")(quality_features(channels, choice, onsets, run))
    quality, real = special.expit(log_odds.astype(float)).T
    if swing_share != SWING_SHARE:  # the arrival is the same, and so is its quality
        onsets = timed(channels, choice, run, swing_share, CONSTANTS.timing)
    if run.in_line:
        return onsets.only((quality >= CONSTANTS.least_quality) & (real >= _LEAST_REAL)), quality
    return onsets.only(quality >= _LEAST_QUALITY_ALONE), quality


def first_breaks(
    panel: Panel, earliest_s: Array, until_s: Array, swing_share: float, steering: Steering
) -> FirstBreaks:
    """The first breaks that come after `earliest_s`. Nothing of a trace from its `until_s` on is looked at.

    The first swing is the first to reach `swing_share` of those just after it.
    """
    panel = steering.filtered(panel)
    searches = search(panel, until_s, steering.guide)
    for_timing = steering.for_timing(panel)
    too_fast = _seem_reduced(searches)
    onsets = Onsets.declined(len(panel.headers))
    quality = np.full(len(onsets), np.nan)
    period = np.full(len(onsets), np.nan)
    for found in searches:
        guide = steering.guide.take(found.rows) if steering.guide else None
        arrivals = _allowed(found, earliest_s, steering, too_fast)
        choice = _chosen([samples[found.rows] for samples in panel.channels], arrivals, found.run, guide)
        if len(choice):
            rows = found.rows[choice.trace]
            channels = [samples[rows] for samples in for_timing.channels]
            of_run, quality[rows] = _timed_and_judged(channels, choice, found.run, swing_share)
            onsets.put(rows, of_run)
            period[rows] = choice.period_s / panel.interval_s
    return FirstBreaks(onsets, quality, period, too_fast)
