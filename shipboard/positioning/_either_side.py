"""Relocation that also tries each station on the other side of a lone line of shots."""

from dataclasses import replace

import numpy as np

from obsdeck._types import Array
from shipboard._experiment import Arrivals, Geometry
from shipboard.positioning._joint import Relocation, Water, relocate
from shipboard.positioning._mirror import UNDECIDED_CHI2, distinct, mirrored, widened


def _with_stations(geometry: Geometry, state: Array) -> Geometry:
    return replace(geometry, stations=replace(geometry.stations, state=state))


def _chi2(prior: Geometry, arrivals: Arrivals, water: Water, found: Relocation, sigma_s: Array) -> Array:
    """Of each station: its picks, its prior and its height off the seafloor."""
    sites, state = prior.stations, found.geometry.stations.state
    chi2 = np.bincount(arrivals.station, np.minimum((found.residual_s / sigma_s) ** 2, 16), len(sites))
    chi2 += (((state - sites.state) / np.where(sites.sigma > 0, sites.sigma, np.inf)) ** 2).sum(axis=1)
    if water.seafloor is not None:
        chi2 += np.nan_to_num((water.seafloor(state[:, :2]) - state[:, 2]) / water.seafloor_sigma_m).clip(-4, 4) ** 2
    return np.asarray(chi2)


def relocate_either_side(geometry: Geometry, arrivals: Arrivals, water: Water) -> tuple[Relocation, dict[int, float]]:
    """Also returns, for each station that heard only one line, how far off a rival position is: 0 if there is none."""
    found = relocate(geometry, arrivals, water)
    flipped, lined = found.geometry.stations.state.copy(), []
    for row in map(int, np.flatnonzero(geometry.stations.sigma[:, 0] > 0)):
        heard = np.unique(arrivals.shot[found.used & (arrivals.station == row)])
        if (mirror_m := mirrored(flipped[row, :2], found.geometry.shots.state[heard, :2])) is not None:
            flipped[row, :2] = mirror_m
            lined.append(row)
    if not lined:
        return found, {}
    other = relocate(geometry, arrivals, water, _with_stations(found.geometry, flipped))
    worse = _chi2(geometry, arrivals, water, other, found.sigma_s) - _chi2(
        geometry, arrivals, water, found, found.sigma_s
    )
    apart = other.geometry.stations.state - found.geometry.stations.state
    if (better := np.isin(np.arange(len(worse)), lined) & (worse < -1)).any():
        state = found.geometry.stations.state + apart * better[:, None]
        found, apart[better] = (
            relocate(geometry, arrivals, water, _with_stations(found.geometry, state)),
            -apart[better],
        )
    covariance, rivals = found.station_covariance.copy(), dict.fromkeys(lined, 0.0)
    for row in lined:
        if abs(worse[row]) < UNDECIDED_CHI2 and distinct(apart[row, :2], covariance[row]):
            covariance[row] = widened(covariance[row], apart[row, :2], abs(worse[row]))
            rivals[row] = float(np.hypot(*apart[row, :2]))
    stations = replace(found.geometry.stations, sigma=np.sqrt(np.einsum("iaa->ia", covariance)))
    return replace(found, geometry=replace(found.geometry, stations=stations), station_covariance=covariance), rivals
