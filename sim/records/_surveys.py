"""Random surveys at sea and on land: where the traces lie, and when and how strongly each wave reaches them.

The ground is a stack of level layers, in which a head wave takes

    t = x / v + sum over the layers above of  h sqrt(1 / v_layer² - 1 / v²),

where h is the whole thickness that the ray crosses. Relief then delays all the waves of a trace together.
"""

from dataclasses import dataclass, field

import numpy as np

from obsdeck.basics._types import Array
from sim.records._draws import Draws

WATER_M_S = 1500.0
AIR_M_S = 340.0
_LEVEL_SHARE = 0.12  # of surveys, which have no relief


@dataclass(frozen=True)
class Wave:
    """`size` and `frequency` are multiples of the first break's. `time_s` is infinite where the wave does not come."""

    time_s: Array
    size: Array | float
    frequency: float = 1.0
    ringing: bool = False  # a long dispersed train, such as ground roll, in place of the source's wavelet


@dataclass(frozen=True)
class Survey:
    """`first_s` is the first break, and `later` the waves that follow it. `water_s` is infinite on land."""

    along_m: Array  # of the source from the receiver, along the line
    abeam_m: float  # and across it
    frequency_hz: float
    first_s: Array
    water_s: Array
    later: list[Wave] = field(default_factory=list)
    at_sea: bool = False

    @property
    def range_m(self) -> Array:
        return np.asarray(np.hypot(self.along_m, self.abeam_m))


def _places_m(draws: Draws, count: int, spacing_m: float, nearest_m: float, in_line: bool) -> Array:
    """Places along the line, from `nearest_m` on. They may be unevenly spaced, with some missing."""
    steps_m = np.full(count, spacing_m)
    if draws.chance(0.4) or not in_line:
        unevenness = draws.between(0.05, 0.5)
        steps_m *= draws.random.uniform(1 - unevenness, 1 + unevenness, count)
        steps_m *= 1 + (draws.random.random(count) < 0.04) * draws.random.integers(1, 3, count)
    along_m = nearest_m + np.cumsum(steps_m)
    return np.asarray(along_m if draws.chance(0.5) else -along_m[::-1])


def _head_waves_s(range_m: Array, speeds_m_s: Array, crossed_m: Array) -> list[Array]:
    """The head wave along each layer under the first. It does not come short of its critical range."""
    times_s = []
    for layer in range(1, len(speeds_m_s)):
        speed_m_s = speeds_m_s[layer]
        vertical_slowness = np.sqrt(speeds_m_s[:layer] ** -2 - speed_m_s**-2)
        intercept_s = crossed_m[:layer] @ vertical_slowness
        critical_m = crossed_m[:layer] @ (1 / (speed_m_s * vertical_slowness))
        times_s.append(np.where(range_m > critical_m, range_m / speed_m_s + intercept_s, np.inf))
    return times_s


def _reflection_s(range_m: Array, speeds_m_s: Array, crossed_m: Array) -> Array:
    """The reflection from the base of these layers, by shooting a fan of rays."""
    slowness = np.sin(np.linspace(0, 0.4999 * np.pi, 200))[:, None] / speeds_m_s.max()
    cosine = np.sqrt(1 - (slowness * speeds_m_s) ** 2)
    reach_m = (crossed_m * slowness * speeds_m_s / cosine).sum(axis=1)
    time_s = (crossed_m / (speeds_m_s * cosine)).sum(axis=1)
    return np.asarray(np.interp(range_m, reach_m, time_s, right=np.inf))


def _behind(wave_s: Array, first_s: Array) -> Array:
    """The times of a wave, where it is not itself the first break."""
    return np.where(wave_s > first_s, wave_s, np.inf)


def _later_size(draws: Draws, count: int, most: float) -> Array:
    return np.asarray(draws.sign() * draws.scale(0.3, most) * np.exp(0.4 * draws.wander(count, draws.scale(3, 20))))


def _relief_s(draws: Draws, count: int, period_s: float, in_line: bool) -> Array:
    """The delay by hills, which is smooth, and by statics, which differ from trace to trace."""
    if not in_line and draws.chance(0.6):  # scattered shots cross other ground, and their positions are still rough
        return np.asarray(draws.scale(0.3, 6) * period_s * draws.random.normal(size=count))
    if draws.chance(_LEVEL_SHARE):
        return np.zeros(count)
    length = draws.scale(2, 20)
    slope = draws.scale(0.01, 0.25) * period_s  # from one trace to the next
    statics_s = draws.scale(0.005, 0.12) * period_s
    if draws.chance(0.06):
        statics_s = draws.scale(0.15, 1.0) * period_s
    hills_s = slope * length * draws.wander(count, length)
    return np.asarray(hills_s - hills_s.mean() + statics_s * draws.random.normal(size=count))


def marine_survey(draws: Draws, count: int, in_line: bool) -> Survey:
    """Airgun shots to a seismometer or a streamer, over a crust that may have kilometres of sediment on it."""
    frequency_hz = draws.scale(4, 30)
    depth_m = draws.between(60, 5500) * draws.between(0.3, 1)
    towed = draws.chance(0.15)
    receiver_m = 10.0 if towed else depth_m
    sediment_m = draws.scale(20, 4000)
    speeds_m_s = np.array([WATER_M_S, draws.between(1700, 3000), draws.between(3500, 5500), draws.between(6, 7.1), 8])
    speeds_m_s[3:] *= 1000
    crossed_m = np.array(
        [2 * depth_m - receiver_m, 2 * sediment_m, 2 * draws.scale(500, 5000), 2 * draws.scale(3000, 25_000)]
    )

    spacing_m = draws.scale(120, 2500) / frequency_hz
    nearest_m = draws.scale(1000, 100_000) if draws.chance(0.75) else -draws.between(0, count) * spacing_m
    if towed:
        spacing_m = draws.scale(100, 800) / frequency_hz
        nearest_m = draws.scale(100, 6000)
    along_m = _places_m(draws, count, spacing_m, nearest_m, in_line)
    abeam_m = draws.scale(300, 40_000) if draws.chance(0.25) and not towed else 0.0
    range_m = np.hypot(along_m, abeam_m)

    relief_s = _relief_s(draws, count, 1 / frequency_hz, in_line)
    head_s = [time_s + relief_s for time_s in _head_waves_s(range_m, speeds_m_s, crossed_m)]
    water_s = np.hypot(range_m, receiver_m) / WATER_M_S
    first_s = np.min(head_s, axis=0)
    most = draws.scale(1.5, 100)
    crustal = [Wave(_behind(time_s, first_s), _later_size(draws, count, 3)) for time_s in head_s]
    for base in (2, 4):  # the basement and the Moho
        time_s = _reflection_s(range_m, speeds_m_s[:base], crossed_m[:base]) + relief_s
        crustal.append(Wave(_behind(time_s, first_s), _later_size(draws, count, most), draws.between(0.7, 1.1)))
    conversion_s = sediment_m / draws.between(300, 1200) - sediment_m / speeds_m_s[1]
    crustal.append(Wave(first_s + conversion_s, _later_size(draws, count, most) / 3, draws.between(0.5, 1)))
    crustal.append(Wave(first_s * draws.between(1.4, 1.8), _later_size(draws, count, most), draws.between(0.5, 1)))

    later = list(crustal)
    round_trip_s = 2 * depth_m / WATER_M_S
    multiple_size = draws.between(-1.6, 0.5)
    for wave in (Wave(first_s, 1.0), crustal[-3]):
        for order in (1, 2):
            size = wave.size * multiple_size * (-0.5) ** (order - 1)
            later.append(Wave(wave.time_s + 0.96 * order * round_trip_s, size, wave.frequency))
    water_size = draws.scale(3, 300)
    water_frequency = draws.scale(1, 3)
    for order in range(4):
        time_s = np.hypot(range_m, 2 * order * depth_m + receiver_m) / WATER_M_S
        later.append(Wave(time_s, water_size * draws.between(0.3, 1) * (-0.8) ** order, water_frequency))
    return Survey(along_m, abeam_m, frequency_hz, first_s, water_s, later, at_sea=True)


def land_survey(draws: Draws, count: int, in_line: bool) -> Survey:
    """A shot into a spread of geophones, on a weathered layer over rock: from a hammer's scale to dynamite's."""
    frequency_hz = draws.scale(12, 220)
    top_m_s = draws.scale(120, 500) if draws.chance(0.5) else draws.scale(300, 1600)
    second_m_s = top_m_s * draws.scale(1.3, 10)
    speeds_m_s = np.array([top_m_s, min(second_m_s, 4000), min(second_m_s * draws.scale(1.15, 3), 6200)])
    spacing_m = min(draws.scale(0.08, 2) * top_m_s, 0.7 * speeds_m_s[1]) / frequency_hz
    crossed_m = 2 * spacing_m * np.array([draws.scale(0.5, 8), draws.scale(2, 20)])

    nearest_m = -draws.between(0, count) * spacing_m if draws.chance(0.6) else draws.scale(0.1, 40) * spacing_m
    along_m = _places_m(draws, count, spacing_m, nearest_m, in_line)
    if along_m[0] < 0 < along_m[-1] and draws.chance(0.5):  # the shot is beside a geophone
        along_m -= along_m[np.abs(along_m).argmin()] + draws.scale(0.01, 0.2) * spacing_m
    abeam_m = draws.scale(0.5, 40) * spacing_m if draws.chance(0.15) else 0.0
    range_m = np.hypot(along_m, abeam_m)

    direct_s = range_m / top_m_s
    relief_s = _relief_s(draws, count, 1 / frequency_hz, in_line) * np.tanh(direct_s * frequency_hz / 4)
    body_s = [np.maximum(time_s + relief_s, range_m / 7000) for time_s in _head_waves_s(range_m, speeds_m_s, crossed_m)]
    body_s.append(np.maximum(direct_s + relief_s, range_m / 7000))
    first_s = np.min(body_s, axis=0)

    most = draws.scale(2, 100)
    later = [Wave(_behind(time_s, first_s), _later_size(draws, count, 6), draws.between(0.6, 1)) for time_s in body_s]
    for base in (1, 2):
        time_s = _reflection_s(range_m, speeds_m_s[:base], crossed_m[:base]) + relief_s
        later.append(Wave(_behind(time_s, first_s), _later_size(draws, count, 3), draws.between(0.7, 1.2)))
    for _ in range(draws.random.integers(1, 4)):
        roll_s = np.maximum(range_m / (draws.between(0.3, 1.2) * top_m_s), first_s + draws.scale(0.3, 2) / frequency_hz)
        later.append(Wave(roll_s, _later_size(draws, count, most) * 2, draws.scale(0.15, 0.7), ringing=True))
    if draws.chance(0.6):  # the air wave is no first break, even where it comes first
        later.append(Wave(range_m / AIR_M_S, draws.scale(0.01, 0.4), draws.scale(3, 12)))
    return Survey(along_m, abeam_m, frequency_hz, first_s, np.full(count, np.inf), later)
