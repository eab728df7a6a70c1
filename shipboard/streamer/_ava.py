"""Amplitude against angle (AVA) of a melt lens, after Marjanović and others (2015).

The lens's reflection coefficient is written R(θ) = A + B sin²θ, where θ is the angle of incidence in the roof. Stacks
of near and of mid angles give the intercept A and the slope B. The more molten the lens, the lower its Vs, and the more
slowly its reflection fades with angle. That is read on two scales:

- The paper's template, B = (1 - 8 gamma²) A with gamma = (Vs1 + Vs2) / (Vp1 + Vp2). It drops a term that is large for
  melt, so it puts lenses in the right order but does not give their Vp/Vs.
- A melt index, which is 0 for the paper's partly molten lens and 1 for its highly molten one (its Table 1). It is
  calibrated on exact Zoeppritz coefficients, averaged over the same angles as the two stacks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from obsdeck.basics._types import Array
from shipboard.forward._elastic import usual_density_kg_m3
from shipboard.forward._zoeppritz import Rock, zoeppritz

# Vp and Vs, from the paper's Table 1.
ROOF_M_S = (6320.0, 3650.0)
PARTLY_MOLTEN_M_S = (4550.0, 1750.0)
HIGHLY_MOLTEN_M_S = (2950.0, 530.0)

CLASSES = "partly molten", "mostly molten", "highly molten"
TEMPLATE_EDGES = (2.06, 2.15)  # between the classes, in the paper's 1 / gamma
INDEX_EDGES = (1 / 3, 2 / 3)  # between the classes, in the melt index
WINDOW_S = 0.12  # amplitudes are read in a window of this length about the lens, as in the paper

_TRIAL_INDEX = np.linspace(-0.3, 1.3, 65)
_TRIAL_SCATTERS = 0.1, 0.15, 0.25, 0.5, 1.0  # of log amplitude, from tuning, focusing and the rock above
_TRIAL_LOG_SCALES = np.linspace(-2, 2, 81)  # of the data's amplitudes, about their median
_LIKELIHOOD_FLOOR = 1e-4  # so that one wild place cannot rule out a trial
_SIGMA_RATIO = 0.02  # added to that of mid over near at each place
_SIGMA_SHARED = 0.15  # of the index along the whole line, from errors of velocity and of channel gain


@dataclass(frozen=True)
class Angles:
    """The angles in the near stack and in the mid one."""

    near_deg: Array
    mid_deg: Array

    def intercept_and_slope(self, near: Array, mid: Array) -> tuple[Array, Array]:
        """Solve R = A + B sin²θ for A and B, from the two stacks' amplitudes and their mean sin²θ."""
        near_sine_squared = np.mean(np.sin(np.radians(self.near_deg)) ** 2)
        mid_sine_squared = np.mean(np.sin(np.radians(self.mid_deg)) ** 2)
        slope = (mid - near) / (mid_sine_squared - near_sine_squared)
        return near - slope * near_sine_squared, slope

    def trend(self, ratio: Array) -> Array:
        """B / A, from the ratio of the mid stack to the near one."""
        intercept, slope = self.intercept_and_slope(np.ones_like(ratio), ratio)
        return np.asarray(slope / intercept)

    def exact_stacks(self, roof_m_s: tuple[float, float], lens_m_s: Array) -> list[float]:
        """The mean Zoeppritz P-P coefficient over the near angles and over the mid ones. Density follows Vp."""
        roof = _rock(*roof_m_s)
        lens = _rock(*lens_m_s)
        return [float(zoeppritz(roof, lens, angles_deg).real.mean()) for angles_deg in (self.near_deg, self.mid_deg)]


def _rock(vp_m_s: float, vs_m_s: float) -> Rock:
    return Rock(vp_m_s, vs_m_s, float(usual_density_kg_m3(vp_m_s)))


def extrema(near: Array, mid: Array) -> Array:
    """Mark the samples that are a peak or a trough. The stacks' sum is used, so that noise in neither is favoured."""
    rise = np.diff(near + mid, axis=1)
    turns = rise[:, 1:] * rise[:, :-1] < 0
    return np.asarray(np.pad(turns, ((0, 0), (1, 1))))


def mid_over_near(near: Array, mid: Array, variance_ratio: float) -> float:
    """Fit mid = ratio * near by Deming regression through 0. `variance_ratio` is of mid's noise to near's."""
    cross = near @ mid
    if not cross:
        return np.nan
    excess = mid @ mid - variance_ratio * (near @ near)
    return float((excess + np.sqrt(excess**2 + 4 * variance_ratio * cross**2)) / (2 * cross))


def template_ratio(trend: Array) -> Array:
    """1 / gamma in B = (1 - 8 gamma²) A, from B / A. It orders lenses rightly, but is not their Vp / Vs."""
    return np.asarray(np.sqrt(8 / np.where(trend < 1, 1 - trend, np.nan)))


def lens_velocities(index: Array) -> Array:
    """Rows of Vp and Vs, on the line from the paper's partly molten lens, at 0, to its highly molten one, at 1."""
    return np.asarray(PARTLY_MOLTEN_M_S + np.multiply.outer(index, np.subtract(HIGHLY_MOLTEN_M_S, PARTLY_MOLTEN_M_S)))


def calibration(angles: Angles, roof_m_s: tuple[float, float]) -> tuple[Array, Array]:
    """For each trial melt index, compute the exact ratio of mid to near, and the log of near's size."""
    near, mid = np.array([angles.exact_stacks(roof_m_s, lens) for lens in lens_velocities(_TRIAL_INDEX)]).T
    return mid / near, np.log(np.abs(near) + 1e-9)


def melt_index(ratio: Array, sigma: Array, amplitude: Array, exact: tuple[Array, Array]) -> tuple[Array, Array]:
    """Compute the posterior mean and sigma of the melt index at each place along the line.

    `ratio` is mid over near, with its `sigma`, `amplitude` is the RMS of near, and `exact` is from `calibration`.
    Amplitudes are far less noisy than ratios, but their scale is unknown, and so is how closely they follow melt. Both
    are marginalised, so the ratios of the whole line set the scale, and amplitudes that disagree count for little.
    """
    exact_ratio, exact_log_amplitude = exact
    # These are by place and by trial index.
    ratio_misfit = (ratio[:, None] - exact_ratio) / np.hypot(sigma, _SIGMA_RATIO)[:, None]
    ratio_likelihood = np.exp(-0.5 * ratio_misfit**2) + _LIKELIHOOD_FLOOR
    implied_log_scale = np.log(amplitude)[:, None] - exact_log_amplitude

    log_evidence = []
    moments = []
    for scatter in _TRIAL_SCATTERS:
        for log_scale in np.median(implied_log_scale) + _TRIAL_LOG_SCALES:
            amplitude_misfit = (implied_log_scale - log_scale) / scatter
            likelihood = ratio_likelihood * (np.exp(-0.5 * amplitude_misfit**2) / scatter + _LIKELIHOOD_FLOOR)
            by_place = likelihood.sum(axis=1)
            log_evidence.append(np.log(by_place).sum())
            moments.append([likelihood @ _TRIAL_INDEX / by_place, likelihood @ _TRIAL_INDEX**2 / by_place])
    mean, mean_square = np.tensordot(special.softmax(log_evidence), moments, 1)
    return mean, np.sqrt(mean_square - mean**2 + _SIGMA_SHARED**2)
