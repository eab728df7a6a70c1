"""From a cast as it was logged to a profile that can be trusted."""

from dataclasses import dataclass

import gsw
import numpy as np
from scipy import ndimage

from obsdeck._types import Array
from shipboard.ocean._sound_speed import PLAUSIBLE_M_S, SoundSpeed

_OPEN_OCEAN_SALINITY = 35.0
_BELOW_THERMOCLINE_M = 200.0
_BREAK_M_S, _BREAK_WITHIN_M = 8.0, 10.0
_STUCK_C, _STUCK_FOR_M, _GLITCH_C = 0.1, 400.0, 0.2
_DEEP_WATER = 34.9, 1.5  # absolute salinity and conservative temperature of most of the deep ocean
_QUICKEST_DECAY_M = 600.0
_WARMEST_DEEP_C = 25.0  # the Red Sea is at 22


@dataclass(frozen=True)
class Cast:
    """Columns are in the order logged, NaN where bad: some of depth_m, pressure_dbar, speed_m_s, temperature_c,
    conductivity_ms_cm and salinity. `assumed_salinity` is set for an expendable probe."""

    columns: dict[str, Array]
    latitude: float | None = None
    longitude: float | None = None
    assumed_salinity: float | None = None


@dataclass(frozen=True)
class CleanCast:
    """`sigma_m_s` is of a shift of the whole profile. `notes` complete a sentence that begins with the cast's name."""

    profile: SoundSpeed
    sigma_m_s: float
    notes: list[str]


def _strange_water(depth_m: Array, temperature_c: Array, salinity: Array, notes: list[str]) -> bool:
    """Wrong units can still give a sound speed that looks right."""
    deep, count = (depth_m > 300) & np.isfinite(temperature_c + salinity), len(notes)
    if deep.any() and (usual_c := np.median(temperature_c[deep])) > _WARMEST_DEEP_C:
        notes.append(f"is at {usual_c:.0f} degrees Celsius below 300 m, which no sea is; check its units")
    if deep.any() and not 15 < (usual := np.median(salinity[deep])) < 42:
        notes.append(f"has a salinity of {usual:.1f} below 300 m, which no ocean has; check its units")
    return len(notes) > count


def _depth_and_speed(cast: Cast, notes: list[str]) -> tuple[Array, Array, float]:
    columns, latitude = cast.columns, 45.0 if cast.latitude is None else cast.latitude
    depth_m = columns["depth_m"] if "depth_m" in columns else -gsw.z_from_p(columns["pressure_dbar"].clip(-1), latitude)
    pressure = columns.get("pressure_dbar", gsw.p_from_z(-depth_m.clip(0), latitude)).clip(0)
    salinity, sigma_m_s = columns.get("salinity"), 2.0
    if salinity is None and {"conductivity_ms_cm", "temperature_c"} <= columns.keys():
        salinity = gsw.SP_from_C(columns["conductivity_ms_cm"], columns["temperature_c"], pressure)
    speed_m_s = columns.get("speed_m_s")
    if speed_m_s is None:
        if salinity is None:
            salinity, sigma_m_s = np.full(len(depth_m), cast.assumed_salinity or _OPEN_OCEAN_SALINITY), 3.0
            notes.append(f"has no salinity, so {salinity[0]:g} was assumed")
        sigma_m_s = 30.0 if _strange_water(depth_m, columns["temperature_c"], salinity, notes) else sigma_m_s
        speed_m_s = gsw.sound_speed_t_exact(gsw.SR_from_SP(salinity), columns["temperature_c"], pressure)
    if cast.assumed_salinity is not None and (off := abs(cast.assumed_salinity - _OPEN_OCEAN_SALINITY)) > 3.5:
        notes.append(
            f"assumes a salinity of {cast.assumed_salinity:g}, which in the open ocean is {1.3 * off:.0f} m/s out"
        )
        sigma_m_s = 1.3 * off
    if salinity is not None and np.isfinite(salinity).any():  # in air, or before the pump has flushed the cell
        speed_m_s = np.where(
            (salinity < 0.5 * np.nanmedian(salinity[depth_m > depth_m[np.isfinite(depth_m)].max() / 2]))
            & (depth_m < 3),
            np.nan,
            speed_m_s,
        )
    return depth_m, speed_m_s, sigma_m_s


def _downcast(depth_m: Array) -> Array:
    """The rows of the last way down, which leaves out a soak at the surface and the ship's heave."""
    bottom = int(depth_m.argmax())
    descended = depth_m[bottom] - depth_m[: bottom + 1].min() > 0.5 * np.ptp(depth_m)
    rows = np.arange(bottom + 1) if descended else np.arange(len(depth_m) - 1, bottom - 1, -1)
    later_m = np.append(np.minimum.accumulate(depth_m[rows][::-1])[-2::-1], np.inf)
    return np.asarray(rows[depth_m[rows] < later_m])


def _bad_from_m(depth_m: Array, speed_m_s: Array, temperature_c: Array | None) -> float:
    """Where a probe failed: a jump that no deep water has, or a glitch after which its temperature stays put."""
    reach = np.searchsorted(depth_m, depth_m + _BREAK_WITHIN_M, "right") - 1
    failed = np.abs(speed_m_s[reach] - speed_m_s) > _BREAK_M_S
    if temperature_c is not None:
        for row in np.flatnonzero(np.abs(np.diff(temperature_c, append=temperature_c[-1])) > _GLITCH_C):
            after = temperature_c[(depth_m > depth_m[row] + 30) & (depth_m < depth_m[row] + 30 + _STUCK_FOR_M)]
            failed[row] |= depth_m[-1] > depth_m[row] + _STUCK_FOR_M and len(after) > 1 and np.ptp(after) < _STUCK_C
    return float(depth_m[failed & (depth_m > _BELOW_THERMOCLINE_M)].min(initial=np.inf))


def cleaned(cast: Cast) -> CleanCast | None:
    """None if it has no plausible sample."""
    notes: list[str] = []
    with np.errstate(invalid="ignore"):
        depth_m, speed_m_s, sigma_m_s = _depth_and_speed(cast, notes)
    good = np.flatnonzero(
        (depth_m >= 0) & (depth_m <= 12_000) & (speed_m_s >= PLAUSIBLE_M_S[0]) & (speed_m_s <= PLAUSIBLE_M_S[1])
    )
    if not good.size:
        return None
    rows, logged_m = good[_downcast(depth_m[good])], np.nanmax(depth_m)
    depth_m, speed_m_s = depth_m[rows], speed_m_s[rows]
    if len(rows) > 50 and np.median(np.diff(depth_m)) < 2:
        speed_m_s = ndimage.median_filter(speed_m_s, 5, mode="nearest")
    probe_c = cast.columns.get("temperature_c") if cast.assumed_salinity is not None else None
    kept = depth_m < _bad_from_m(depth_m, speed_m_s, None if probe_c is None else probe_c[rows])
    kept[0] = True
    depth_m, speed_m_s = depth_m[kept], speed_m_s[kept]
    if depth_m[-1] < logged_m - 1:
        notes.append(f"is bad below {depth_m[-1]:.0f} m, and its last {logged_m - depth_m[-1]:.0f} m were dropped")
    if depth_m[0] > 0:
        depth_m, speed_m_s = np.insert(depth_m, 0, 0), np.insert(speed_m_s, 0, speed_m_s[0])
    return CleanCast(SoundSpeed(depth_m, speed_m_s), sigma_m_s, notes)


def extended(profile: SoundSpeed, depth_m: float) -> tuple[SoundSpeed, float]:
    """The profile continued down, and the sigma that this adds to its mean speed.

    Its excess over ordinary deep water dies away at the rate seen in its last third. Water that was already even, as in
    the Mediterranean, keeps its excess, and only pressure changes.
    """
    end_m = float(profile.depth_m[-1])
    if depth_m <= end_m or not np.ptp(profile.speed_m_s):
        return profile, 0.0

    def deep_m_s(at_m: Array) -> Array:
        return np.asarray(gsw.sound_speed(*_DEEP_WATER, gsw.p_from_z(-at_m, 45.0)))

    last_m, below_m = np.linspace(2 * end_m / 3, end_m, 50), end_m + np.linspace(0, 1, 13)[1:] ** 2 * (depth_m - end_m)
    excess = profile.at(last_m) - deep_m_s(last_m)
    decay = np.clip(-np.polyfit(last_m, excess, 1)[0] / excess[-1], 0, 1 / _QUICKEST_DECAY_M) if excess[-1] > 0 else 0
    speed_m_s = deep_m_s(below_m) + excess[-1] * np.exp(-decay * (below_m - end_m))
    sigma_m_s = max(1 - end_m / depth_m, 0) ** 2 * (3 + abs(excess[-1]) / 2)
    return SoundSpeed(np.append(profile.depth_m, below_m), np.append(profile.speed_m_s, speed_m_s)), float(sigma_m_s)
