"""Turns a cast, as it was logged, into a sound-speed profile that can be trusted.

`cleaned` takes these steps:

1. Find depth and sound speed from whatever was measured, with the TEOS-10 equations of the gsw package.
2. Drop samples that are implausible or were taken in air, and keep only the downcast.
3. Remove spikes from a densely sampled cast.
4. Cut the cast where its probe failed, and hold its shallowest speed up to the surface.

`extended` then continues a profile that stops short of the seafloor.
"""

from dataclasses import dataclass

import gsw
import numpy as np
from scipy import ndimage

from obsdeck.basics._types import Array
from shipboard.ocean._sound_speed import PLAUSIBLE_M_S, SoundSpeed

_DEFAULT_LATITUDE_DEG = 45.0  # for converting between depth and pressure
_DEEPEST_M = 12_000  # no sea is deeper

# The sigma of a shift of the whole profile.
_SIGMA_M_S = 2.0
_SIGMA_WITHOUT_SALINITY_M_S = 3.0
_SIGMA_WITH_SUSPECT_UNITS_M_S = 30.0

_OPEN_OCEAN_SALINITY = 35.0
_SALINITY_TOLERANCE = 3.5  # an assumed salinity further than this from the open ocean's draws a note
_M_S_PER_SALINITY = 1.3  # the change in sound speed for one unit of salinity

# Water below this depth must have a temperature and a salinity that some sea has.
_DEEP_M = 300
_WARMEST_DEEP_C = 25.0  # the Red Sea is at 22
_DEEP_SALINITIES = 15, 42

# A sample was taken in air, or before the pump had flushed the cell, if it is this shallow and this fresh.
_UNFLUSHED_ABOVE_M = 3
_UNFLUSHED_SALINITY_SHARE = 0.5  # of the median in the cast's lower half

_DESPIKE_ABOVE_SAMPLES = 50  # a cast is despiked if it has more samples than this,
_DESPIKE_BELOW_SPACING_M = 2  # and they lie closer than this
_DESPIKE_WINDOW = 5  # samples, in the running median

# Signs that a probe has failed. They count only below the thermocline, where true changes are gentle.
_BELOW_THERMOCLINE_M = 200.0
_JUMP_M_S = 8.0  # the speed changes by more than this
_JUMP_WITHIN_M = 10.0  # in this distance
_GLITCH_C = 0.2  # or the temperature steps by more than this between two samples,
_GLITCH_SETTLES_M = 30  # and from this far below the step
_STUCK_FOR_M = 400.0  # for this distance
_STUCK_C = 0.1  # it varies by less than this
_UNREPORTED_LOSS_M = 1  # dropping more than this from the bottom of a cast draws a note

# The extension of a short cast. The first two are those of most of the deep ocean.
_DEEP_ABSOLUTE_SALINITY = 34.9
_DEEP_CONSERVATIVE_TEMPERATURE_C = 1.5
_QUICKEST_DECAY_M = 600.0  # the shortest e-folding depth of the excess over that water
_TREND_SAMPLES = 50  # in the cast's last third, to fit the decay
_EXTENSION_NODES = 12
_EXTENSION_SIGMA_M_S = 3  # with half the excess, the sigma of a profile that is all extension


@dataclass(frozen=True)
class Cast:
    """A cast as it was logged.

    `columns` has some of depth_m, pressure_dbar, speed_m_s, temperature_c, conductivity_ms_cm and salinity, with the
    samples in the order logged and NaN where bad. `assumed_salinity` is set for an expendable probe (an XBT).
    """

    columns: dict[str, Array]
    latitude: float | None = None
    longitude: float | None = None
    assumed_salinity: float | None = None


@dataclass(frozen=True)
class CleanCast:
    profile: SoundSpeed
    sigma_m_s: float  # of a shift of the whole profile
    notes: list[str]  # each completes a sentence that begins with the cast's name


def _unit_notes(depth_m: Array, temperature_c: Array, salinity: Array) -> list[str]:
    """Notes on deep water that no sea has. Wrong units can still give a sound speed that looks right."""
    deep = (depth_m > _DEEP_M) & np.isfinite(temperature_c + salinity)
    if not deep.any():
        return []
    notes = []
    median_c = np.median(temperature_c[deep])
    if median_c > _WARMEST_DEEP_C:
        notes.append(f"is at {median_c:.0f} degrees Celsius below {_DEEP_M} m, which no sea is; check its units")
    median_salinity = np.median(salinity[deep])
    if not _DEEP_SALINITIES[0] < median_salinity < _DEEP_SALINITIES[1]:
        notes.append(f"has a salinity of {median_salinity:.1f} below {_DEEP_M} m, which no ocean has; check its units")
    return notes


def _depth_and_pressure(cast: Cast) -> tuple[Array, Array]:
    """Depth in metres and pressure in decibars, each from the other if it was not logged."""
    columns = cast.columns
    latitude = _DEFAULT_LATITUDE_DEG if cast.latitude is None else cast.latitude
    depth_m = columns.get("depth_m")
    if depth_m is None:
        depth_m = -gsw.z_from_p(columns["pressure_dbar"].clip(-1), latitude)
    pressure_dbar = columns.get("pressure_dbar", gsw.p_from_z(-depth_m.clip(0), latitude))
    return depth_m, pressure_dbar.clip(0)


def _unflushed(depth_m: Array, salinity: Array) -> Array:
    """Whether each sample was taken in air, or before the pump had flushed the conductivity cell."""
    lower_half = depth_m > depth_m[np.isfinite(depth_m)].max() / 2
    too_fresh = salinity < _UNFLUSHED_SALINITY_SHARE * np.nanmedian(salinity[lower_half])
    return np.asarray(too_fresh & (depth_m < _UNFLUSHED_ABOVE_M))


def _depth_and_speed(cast: Cast, notes: list[str]) -> tuple[Array, Array, float]:
    """Each sample's depth and sound speed, and the sigma of a shift of them all, in m/s. Adds to `notes`."""
    columns = cast.columns
    depth_m, pressure_dbar = _depth_and_pressure(cast)
    salinity = columns.get("salinity")
    if salinity is None and "conductivity_ms_cm" in columns and "temperature_c" in columns:
        salinity = gsw.SP_from_C(columns["conductivity_ms_cm"], columns["temperature_c"], pressure_dbar)

    sigma_m_s = _SIGMA_M_S
    speed_m_s = columns.get("speed_m_s")
    if speed_m_s is None:
        if salinity is None:
            salinity = np.full(len(depth_m), cast.assumed_salinity or _OPEN_OCEAN_SALINITY)
            sigma_m_s = _SIGMA_WITHOUT_SALINITY_M_S
            notes.append(f"has no salinity, so {salinity[0]:g} was assumed")
        unit_notes = _unit_notes(depth_m, columns["temperature_c"], salinity)
        if unit_notes:
            notes += unit_notes
            sigma_m_s = _SIGMA_WITH_SUSPECT_UNITS_M_S
        speed_m_s = gsw.sound_speed_t_exact(gsw.SR_from_SP(salinity), columns["temperature_c"], pressure_dbar)

    if cast.assumed_salinity is not None:
        salinity_error = abs(cast.assumed_salinity - _OPEN_OCEAN_SALINITY)
        if salinity_error > _SALINITY_TOLERANCE:
            sigma_m_s = _M_S_PER_SALINITY * salinity_error
            notes.append(
                f"assumes a salinity of {cast.assumed_salinity:g}, which in the open ocean is {sigma_m_s:.0f} m/s out"
            )
    if salinity is not None and np.isfinite(salinity).any():
        speed_m_s = np.where(_unflushed(depth_m, salinity), np.nan, speed_m_s)
    return depth_m, speed_m_s, sigma_m_s


def _downcast(depth_m: Array) -> Array:
    """The rows of the last way down, which leaves out a soak at the surface and the ship's heave.

    If the log holds mostly the way up, that is taken instead, in reverse.
    """
    bottom = int(depth_m.argmax())
    descent_m = depth_m[bottom] - depth_m[: bottom + 1].min()
    has_descent = descent_m > 0.5 * np.ptp(depth_m)
    rows = np.arange(bottom + 1) if has_descent else np.arange(len(depth_m) - 1, bottom - 1, -1)
    shallowest_from_here_m = np.minimum.accumulate(depth_m[rows][::-1])[::-1]
    shallowest_later_m = np.append(shallowest_from_here_m[1:], np.inf)
    return np.asarray(rows[depth_m[rows] < shallowest_later_m])


def _sticks_below(glitch_m: float, depth_m: Array, temperature_c: Array) -> bool:
    """Whether the temperature stays put for a long way below a glitch."""
    if not depth_m[-1] > glitch_m + _STUCK_FOR_M:
        return False
    settled_m = glitch_m + _GLITCH_SETTLES_M
    below_c = temperature_c[(depth_m > settled_m) & (depth_m < settled_m + _STUCK_FOR_M)]
    return bool(len(below_c) > 1 and np.ptp(below_c) < _STUCK_C)


def _failure_depth_m(depth_m: Array, speed_m_s: Array, temperature_c: Array | None) -> float:
    """The depth at which a probe failed, or infinity.

    It failed at a jump in speed that no deep water has, or at a glitch after which its temperature stays put.
    """
    window_ends = np.searchsorted(depth_m, depth_m + _JUMP_WITHIN_M, "right") - 1
    failed = np.abs(speed_m_s[window_ends] - speed_m_s) > _JUMP_M_S
    if temperature_c is not None:
        steps_c = np.abs(np.diff(temperature_c, append=temperature_c[-1]))
        for row in np.flatnonzero(steps_c > _GLITCH_C):
            failed[row] |= _sticks_below(depth_m[row], depth_m, temperature_c)
    return float(depth_m[failed & (depth_m > _BELOW_THERMOCLINE_M)].min(initial=np.inf))


def cleaned(cast: Cast) -> CleanCast | None:
    """The sound-speed profile of a cast's good samples, or None if it has no plausible sample."""
    notes: list[str] = []
    with np.errstate(invalid="ignore"):
        depth_m, speed_m_s, sigma_m_s = _depth_and_speed(cast, notes)
    plausible_depth = (depth_m >= 0) & (depth_m <= _DEEPEST_M)
    plausible_speed = (speed_m_s >= PLAUSIBLE_M_S[0]) & (speed_m_s <= PLAUSIBLE_M_S[1])
    plausible_rows = np.flatnonzero(plausible_depth & plausible_speed)
    if not plausible_rows.size:
        return None
    deepest_logged_m = np.nanmax(depth_m)

    rows = plausible_rows[_downcast(depth_m[plausible_rows])]
    depth_m = depth_m[rows]
    speed_m_s = speed_m_s[rows]
    if len(rows) > _DESPIKE_ABOVE_SAMPLES and np.median(np.diff(depth_m)) < _DESPIKE_BELOW_SPACING_M:
        speed_m_s = ndimage.median_filter(speed_m_s, _DESPIKE_WINDOW, mode="nearest")

    expendable_probe_c = None
    if cast.assumed_salinity is not None and "temperature_c" in cast.columns:
        expendable_probe_c = cast.columns["temperature_c"][rows]
    kept = depth_m < _failure_depth_m(depth_m, speed_m_s, expendable_probe_c)
    kept[0] = True
    depth_m = depth_m[kept]
    speed_m_s = speed_m_s[kept]
    if depth_m[-1] < deepest_logged_m - _UNREPORTED_LOSS_M:
        dropped_m = deepest_logged_m - depth_m[-1]
        notes.append(f"is bad below {depth_m[-1]:.0f} m, and its last {dropped_m:.0f} m were dropped")

    if depth_m[0] > 0:
        depth_m = np.insert(depth_m, 0, 0)
        speed_m_s = np.insert(speed_m_s, 0, speed_m_s[0])
    return CleanCast(SoundSpeed(depth_m, speed_m_s), sigma_m_s, notes)


def _deep_water_m_s(depth_m: Array) -> Array:
    """The sound speed that ordinary deep water would have at these depths."""
    pressure_dbar = gsw.p_from_z(-depth_m, _DEFAULT_LATITUDE_DEG)
    return np.asarray(gsw.sound_speed(_DEEP_ABSOLUTE_SALINITY, _DEEP_CONSERVATIVE_TEMPERATURE_C, pressure_dbar))


def extended(profile: SoundSpeed, depth_m: float) -> tuple[SoundSpeed, float]:
    """The profile continued down to `depth_m`, and the sigma that this adds to its mean speed, in m/s.

    Below the profile's end at z0, its excess over ordinary deep water dies away at the rate seen in its last third:

        c(z) = c_deep(z) + excess(z0) exp(-rate (z - z0))

    Water that was already even, as in the Mediterranean, keeps its excess, and only pressure changes. A profile of one
    speed is left as it is.
    """
    end_m = float(profile.depth_m[-1])
    if depth_m <= end_m or not np.ptp(profile.speed_m_s):
        return profile, 0.0

    last_third_m = np.linspace(2 * end_m / 3, end_m, _TREND_SAMPLES)
    excess_m_s = profile.at(last_third_m) - _deep_water_m_s(last_third_m)
    end_excess_m_s = excess_m_s[-1]
    decay_per_m = 0
    if end_excess_m_s > 0:
        gradient_per_s = np.polyfit(last_third_m, excess_m_s, 1)[0]
        decay_per_m = np.clip(-gradient_per_s / end_excess_m_s, 0, 1 / _QUICKEST_DECAY_M)

    fractions = np.linspace(0, 1, _EXTENSION_NODES + 1)[1:] ** 2  # closest together at the top
    below_m = end_m + fractions * (depth_m - end_m)
    below_m_s = _deep_water_m_s(below_m) + end_excess_m_s * np.exp(-decay_per_m * (below_m - end_m))
    whole = SoundSpeed(np.append(profile.depth_m, below_m), np.append(profile.speed_m_s, below_m_s))

    unmeasured_share = max(1 - end_m / depth_m, 0)
    sigma_m_s = unmeasured_share**2 * (_EXTENSION_SIGMA_M_S + abs(end_excess_m_s) / 2)
    return whole, float(sigma_m_s)
