"""Uses the whole survey to check its first breaks, and to pick those that one gather alone cannot show.

Each round goes through these steps.

1. Invert the trusted picks for a 1-D profile, and predict every pair's time from it.
2. Compare each pick's residual with those of other stations, of crossing lines and of reciprocal pairs
   (`picking/_survey_check.py`). A pick that they contradict is trusted no longer.
3. Add to each predicted time the residual of the nearest trusted picks. That is the guide, and its width grows with
   the distance from them.
4. Pick again with the guide, and take the result on the traces that have no trusted pick.

The new picks narrow the guide beyond them, so each round reaches further. A trusted pick is never changed, and so
cannot be borne out by a guide that was made from itself. A guide only raises the odds of an arrival that the traces
show, so a wrong one conjures nothing from noise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._panel import LIKELY_QUALITY
from shipboard.experiment._tables import Geometry
from shipboard.picking._survey_check import Prediction, ResidualField

FEWEST_TRUSTED = 30
_MOST_ROUNDS = 3
_CONTRADICTED_SIGMAS = 5.0
_CONTRADICTED_PERIODS = 1.0  # and a pick is at least this far off
_CONTRADICTED_QUALITY = 0.1  # the most that such a pick keeps
_WIDTH_SIGMAS = 3.0
_USEFUL_WIDTH_PERIODS = 6.0  # a wider guide would change nothing
_LEAD_PERIODS = 1.0  # a first break shows only this far ahead of the water wave

# Picking a station again costs as much as the first time, so it must promise more than these shares of its picks.
_LEAST_OPEN_SHARE = 0.05  # the traces without one that the guide reaches
_LEAST_GAIN_SHARE = 0.03  # what the last round added
_LEAST_DISPUTED_SHARE = 0.01  # or else those that were contradicted
# In a survey of more stations than this, the first round tries a few, and the rest follow only if one of those gains.
_MOST_UNTRIED_STATIONS = 6
_TRIAL_STATIONS = 2


@dataclass(frozen=True)
class SurveyPicks:
    """The first break of every pair, in the order of `Geometry.pairs`. Times are NaN where there is none.

    `fixed` marks the pairs that a person has picked, or has deleted.
    """

    time_s: Array
    sigma_s: Array
    quality: Array
    fixed: Array

    @property
    def trusted(self) -> Array:
        return np.asarray(np.isfinite(self.time_s) & (self.fixed | (self.quality >= LIKELY_QUALITY)))

    def differs_from(self, other: "SurveyPicks") -> Array:
        same_time = np.isclose(self.time_s, other.time_s, rtol=0, equal_nan=True)
        return np.asarray(~same_time | ~np.isclose(self.quality, other.quality, equal_nan=True))

    def with_those_of(self, other: "SurveyPicks", pairs: Array) -> "SurveyPicks":
        names = "time_s", "sigma_s", "quality"
        return replace(self, **{name: np.where(pairs, getattr(other, name), getattr(self, name)) for name in names})


@dataclass(frozen=True)
class Survey:
    """What the rounds need to know and to do. `period_s` is that of each pair's first break.

    It is NaN for a station with no gather of its own, which is checked but cannot be picked again.

    `predict(picks)` inverts the trusted picks, and gives every pair's P time and its water wave's. `pick(stations,
    time_s, width_s)` picks those rows of the stations with that guide.
    """

    geometry: Geometry
    period_s: Array
    predict: Callable[[SurveyPicks], tuple[Array, Array]]
    pick: Callable[[Array, Array, Array], SurveyPicks]


def _ends_m(geometry: Geometry) -> Array:
    shot, station = geometry.pairs()
    return np.hstack([geometry.shots.state[shot, :2], geometry.stations.state[station, :2]])


def _contradicted(survey: Survey, picks: SurveyPicks, model_s: Array) -> Array:
    """Whether each pair's pick is a trusted one that the other runs contradict. A person's pick never is."""
    trusted = picks.trusted
    shot, station = survey.geometry.pairs()
    _, line = np.unique(survey.geometry.shots.line.astype(str), return_inverse=True)
    run = station * (line.max() + 1) + line[shot]
    residual_s = (picks.time_s - model_s)[trusted]
    others = ResidualField(_ends_m(survey.geometry)[trusted], residual_s).from_other_runs(run[trusted])
    sigma_s = np.hypot(others.sigma_s, picks.sigma_s[trusted])
    limit_s = np.fmax(_CONTRADICTED_SIGMAS * sigma_s, _CONTRADICTED_PERIODS * survey.period_s[trusted])
    contradicted = np.zeros(len(trusted), bool)
    contradicted[trusted] = (np.abs(residual_s - others.residual_s) > limit_s) & np.isfinite(others.sigma_s)
    return np.asarray(contradicted & ~picks.fixed)


def _expected(survey: Survey, picks: SurveyPicks, model_s: Array) -> Prediction:
    ends_m = _ends_m(survey.geometry)
    return ResidualField(ends_m[picks.trusted], (picks.time_s - model_s)[picks.trusted]).at(ends_m)


def _demoted(picks: SurveyPicks, pairs: Array) -> SurveyPicks:
    return replace(picks, quality=np.where(pairs, np.minimum(picks.quality, _CONTRADICTED_QUALITY), picks.quality))


def guided_rounds(survey: Survey, picks: SurveyPicks) -> tuple[SurveyPicks, Array, int]:
    """The picks after the rounds, which of them the survey still contradicts, and how many rounds picked again."""
    _, station = survey.geometry.pairs()
    contradicted = np.zeros(len(station), bool)
    has_more = np.ones(len(survey.geometry.stations), bool)
    rounds = 0
    while picks.trusted.sum() >= FEWEST_TRUSTED:
        model_s, water_s = survey.predict(picks)
        newly_contradicted = _contradicted(survey, picks, model_s)
        contradicted |= newly_contradicted
        picks = _demoted(picks, newly_contradicted)
        if rounds == _MOST_ROUNDS or picks.trusted.sum() < FEWEST_TRUSTED:
            break

        expected = _expected(survey, picks, model_s)
        guide_s = model_s + expected.residual_s
        width_s = np.hypot(_WIDTH_SIGMAS * expected.sigma_s, survey.period_s)
        open_pairs = ~picks.trusted & ~picks.fixed
        within_reach = open_pairs & (width_s < _USEFUL_WIDTH_PERIODS * survey.period_s)
        within_reach &= guide_s < water_s - _LEAD_PERIODS * survey.period_s
        trusted_count = np.bincount(station, picks.trusted)
        worthwhile = np.bincount(station, within_reach) > _LEAST_OPEN_SHARE * trusted_count
        disputed = newly_contradicted & np.isfinite(survey.period_s)
        in_dispute = np.bincount(station, disputed) > _LEAST_DISPUTED_SHARE * trusted_count
        promising = np.flatnonzero(worthwhile & has_more)
        is_trial = rounds == 0 and len(promising) > _MOST_UNTRIED_STATIONS
        if is_trial:
            promising = promising[np.linspace(0, len(promising) - 1, _TRIAL_STATIONS).astype(int)]
        stations = np.union1d(promising, np.flatnonzero(in_dispute))
        if not stations.size:
            break

        rounds += 1
        again = survey.pick(stations, guide_s, width_s)
        # A doubtful pick that the guide does not bear out is dropped. A contradicted one stays, for a person to see.
        taken = open_pairs & np.isin(station, stations) & ~(contradicted & ~again.trusted)
        gained = np.bincount(station, taken & again.trusted)
        has_more = gained > _LEAST_GAIN_SHARE * trusted_count
        if is_trial and has_more[promising].any():
            has_more[np.setdiff1d(np.arange(len(has_more)), stations)] = True
        contradicted &= ~taken
        picks = picks.with_those_of(again, taken)
    return picks, contradicted, rounds
