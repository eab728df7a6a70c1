"""What describes a located earthquake: its error ellipsoid, azimuthal gap and relative magnitude."""

import numpy as np

from obsdeck.basics._types import Array

_SIGMAS_95 = 2.7955  # the radius that holds 95% of a normal distribution in three dimensions
_DECAY_POWER = 1.5  # amplitude is taken to fall as distance to this power
_MAGNITUDE_ZERO_COUNTS = 1e4  # the amplitude of magnitude 0 at 1 km
_MIN_DISTANCE_M = 100  # a station that is nearer counts as this far off
_POLISH_ITERATIONS = 5


def ellipsoids(covariance: Array) -> dict[str, Array]:
    """Compute the 95% confidence ellipsoids from covariances of east, north and depth, as columns of events.csv.

    They are the three semi-axes, the major axis's azimuth and downward plunge, and the rotation of the minor axis
    about the major one, from horizontal.
    """
    variances, axes = np.linalg.eigh(covariance[:, :3, :3])
    minor = axes[:, :, 0]
    major = axes[:, :, 2] * np.where(axes[:, 2:, 2] < 0, -1, 1)  # pointing down
    azimuth = np.arctan2(major[:, 0], major[:, 1])
    # Two directions at right angles to the major axis.
    horizontal = np.column_stack([np.cos(azimuth), -np.sin(azimuth), 0 * azimuth])
    steep = np.cross(horizontal, major)
    rotation = np.arctan2(np.sum(minor * steep, axis=1), np.sum(minor * horizontal, axis=1))
    minor_m, intermediate_m, major_m = _SIGMAS_95 * np.sqrt(variances.clip(0)).T
    return {
        "major_m": major_m,
        "intermediate_m": intermediate_m,
        "minor_m": minor_m,
        "major_azimuth_deg": np.degrees(azimuth) % 360,
        "major_plunge_deg": np.degrees(np.arcsin(major[:, 2].clip(0, 1))),
        "major_rotation_deg": np.degrees(rotation) % 180,
    }


def gap_deg(to_stations_m: Array) -> float:
    """The widest angle between neighbouring stations, seen from the epicentre. Each row starts with east and north."""
    azimuths_deg = np.sort(np.degrees(np.arctan2(to_stations_m[:, 0], to_stations_m[:, 1])))
    return float(np.diff(azimuths_deg, append=azimuths_deg[0] + 360).max())


def _group_medians(group: Array, values: Array, groups: int) -> Array:
    """The median of the values in each group, or NaN for an empty one."""
    counts = np.bincount(group, minlength=groups)
    starts = np.cumsum(counts) - counts
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    lower = ordered[starts + (counts - 1) // 2]
    upper = ordered[starts + counts // 2]
    return np.where(counts > 0, (lower + upper) / 2, np.nan)


def magnitudes(event: Array, station: Array, amplitude: Array, distance_m: Array, events: int) -> Array:
    """Compute each event's relative magnitude from its picks' amplitudes in counts, or NaN if it has none.

    M = log10(amplitude / 10,000) + 1.5 log10(distance / 1 km) - station term. The station terms are found with the
    magnitudes, by median polish, and their median is 0.
    """
    known = amplitude > 0
    if not known.any():
        return np.full(events, np.nan)
    event = event[known]
    station = np.unique_inverse(station[known]).inverse_indices
    distance_km = np.maximum(distance_m[known], _MIN_DISTANCE_M) / 1000
    pick_magnitude = np.log10(amplitude[known] / _MAGNITUDE_ZERO_COUNTS) + _DECAY_POWER * np.log10(distance_km)
    station_term = np.zeros(station.max() + 1)
    for _ in range(_POLISH_ITERATIONS):
        magnitude = _group_medians(event, pick_magnitude - station_term[station], events)
        station_term = _group_medians(station, pick_magnitude - magnitude[event], len(station_term))
        station_term -= np.median(station_term)
    return _group_medians(event, pick_magnitude - station_term[station], events)
