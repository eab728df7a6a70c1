"""What a user, or the rest of the survey, can tell the picker about where a panel's first breaks lie."""

from dataclasses import dataclass, replace

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._panel import Panel
from shipboard.gathers._enhancement import mixed
from shipboard.gathers._enhancement_inputs import CRUSTAL_M_S
from shipboard.picking._candidates import Arrivals

# A guide's width, unless it is given: the greater of these.
_WIDTH_PERIODS = 2.0
_WIDTH_SHARE = 0.02  # of the time
_LEAST_WIDTH_PERIODS = 0.75  # even if it is given
# The odds of an arrival on the guide are multiplied by e to this power. It is small, so that noise stays noise.
_GUIDE_LOG_ODDS = 1.5
_PERIOD_MARGIN = 1.5  # a factor by which an arrival's period may lie outside the band


@dataclass(frozen=True)
class Guide:
    """The expected first break of each trace, and how far from it to look. Either may be NaN."""

    time_s: Array
    width_s: Array

    def take(self, rows: Array) -> "Guide":
        return Guide(self.time_s[rows], self.width_s[rows])

    def log_odds(self, arrivals: Arrivals, in_line: bool) -> Array:
        """What the guide adds to each arrival's log-odds: most on the guide, and a steep penalty beyond its width.

        A wider guide than usual says less, and adds less. Off a line it only rules out, since no neighbour can bear
        out what it favours. A trace with no guide is left as it is.
        """
        time_s = self.time_s[arrivals.trace]
        given_s = self.width_s[arrivals.trace]
        usual_s = np.maximum(_WIDTH_PERIODS * arrivals.period_s, _WIDTH_SHARE * time_s)
        width_s = np.maximum(np.where(np.isfinite(given_s), given_s, usual_s), _LEAST_WIDTH_PERIODS * arrivals.period_s)
        widths_off = (arrivals.time_s - time_s) / width_s
        narrowness = np.minimum(usual_s / width_s, 1) * in_line
        return np.asarray(np.nan_to_num(_GUIDE_LOG_ODDS * (narrowness - widths_off**4).clip(-20)))


@dataclass(frozen=True)
class Steering:
    """Limits on the first breaks. What lies outside the band, the window or the velocities is not seen at all.

    `window_s` is in time reduced at `reduce_m_s`, and `velocities_m_s` are limits on range over time. A guide only
    changes the odds, so an earlier arrival still counts against the one that it points to.
    """

    band_hz: tuple[float, float] | None = None
    window_s: tuple[float, float] | None = None
    reduce_m_s: float | None = None
    velocities_m_s: tuple[float, float] | None = None
    guide: Guide | None = None
    mix_traces: int | None = None

    @property
    def needs_offsets(self) -> bool:
        return bool(self.reduce_m_s or self.velocities_m_s)

    def limits_s(self, range_m: Array) -> tuple[Array, Array]:
        """The earliest and the latest first break of each trace."""
        earliest_s = np.full(len(range_m), -np.inf)
        latest_s = np.full(len(range_m), np.inf)
        if self.window_s:
            reduction_s = range_m / self.reduce_m_s if self.reduce_m_s else np.zeros(len(range_m))
            earliest_s = reduction_s + self.window_s[0]
            latest_s = reduction_s + self.window_s[1]
        if self.velocities_m_s:
            slowest_m_s, fastest_m_s = self.velocities_m_s
            earliest_s = np.maximum(earliest_s, range_m / fastest_m_s)
            latest_s = np.minimum(latest_s, range_m / slowest_m_s)
        return earliest_s, latest_s

    def filtered(self, panel: Panel) -> Panel:
        """The panel within the band, by filters that move no onset."""
        if not self.band_hz:
            return panel
        low, high = np.array(self.band_hz) * panel.interval_s
        band = Band(low, high / 2, high)
        passed = [band.above_noise(samples) if low else samples for samples in panel.channels]
        return replace(panel, channels=tuple(band.smoothed(samples) * (samples != 0) for samples in passed))

    def for_timing(self, panel: Panel) -> Panel:
        """The panel with its traces mixed, if asked. Its noise then lines up, and would fool the search."""
        if not self.mix_traces:
            return panel
        reduce_m_s = self.reduce_m_s or CRUSTAL_M_S
        return replace(panel, channels=tuple(mixed(one, panel, self.mix_traces, reduce_m_s) for one in panel.channels))

    def in_band(self, period_s: Array) -> Array:
        low_hz, high_hz = self.band_hz or (0, np.inf)
        return np.asarray((period_s * low_hz < _PERIOD_MARGIN) & (period_s * high_hz > 1 / _PERIOD_MARGIN))
