"""Made-up surveys with straight rays, for tests and benchmarks."""

import numpy as np

from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import NO_TIME, Arrivals, Geometry, Sites
from shipboard.positioning._ranging import Transducer, place_pings


def sites(state, sigma):
    count = len(state)
    names = np.arange(count).astype(str).astype(object)
    return Sites(
        names,
        np.array(state, float),
        np.tile(np.array(sigma, float), (count, 1)),
        np.full(count, NO_TIME),
        *np.full((2, count), np.nan),
    )


def ranging(random, count=60):
    """Pings from a ship that steams out and round, the drop point, and the truth."""
    true_m = np.append(random.normal(0, 200, 2), random.uniform(2000, 5000))
    speed_m_s = random.normal(1500, 8)

    def ship_m(time_s):
        run = time_s / 450
        return (1800 * np.tanh(run) * np.array([np.sin(turn := np.logaddexp(0, 4 * (run - 1)) / 4), np.cos(turn)])).T

    def leg_s(time_s):
        return np.hypot(np.hypot(*(ship_m(time_s) - true_m[:2]).T), true_m[2]) / speed_m_s

    sent_s = np.linspace(0, 3200, count)
    two_way_s = leg_s(sent_s) + 0.013 + leg_s(sent_s + 2 * leg_s(sent_s))
    heard_s = sent_s + two_way_s
    two_way_s = np.where(
        random.random(count) < 0.05, random.uniform(1, 12, count), two_way_s + random.normal(0, 0.0015, count)
    )
    return (
        place_pings(heard_s, two_way_s, heard_s, ship_m(heard_s), 0.013, Transducer()),
        np.array([0, 0, true_m[2] + 40]),
        true_m,
    )


def water_waves(random, stations, shots, station_sigma, shot_sigma, nearest=None, noise_s=0.002, blunders=0.08):
    """The geometry as listed, picks, and the true states. The truth is off the listed by the sigmas."""
    listed = Geometry(Frame(), sites(stations, station_sigma), sites(shots, shot_sigma))
    true = [own.state + random.normal(size=own.state.shape) * own.sigma for own in (listed.stations, listed.shots)]
    apart_m = np.linalg.norm(true[1][:, None, :3] - true[0][None, :, :3], axis=2)
    station = np.argsort(apart_m, axis=1)[:, :nearest]
    shot = np.repeat(np.arange(len(shots)), station.shape[1])
    station = station.ravel()
    time_s = (
        apart_m[shot, station] / 1490 + true[0][station, 3] + true[1][shot, 3] + random.normal(0, noise_s, len(shot))
    )
    time_s += (
        (random.random(len(shot)) < blunders) * random.uniform(0.03, 0.5, len(shot)) * random.choice([-1, 1], len(shot))
    )
    return listed, Arrivals(shot, station, np.full(len(shot), "W", object), time_s, np.full(len(shot), noise_s)), true


def crossing_lines(count=101):
    along_m = np.linspace(-5000, 5000, count)
    return np.array(
        [(x, y, 10, 0) for pair in ((along_m, 0 * along_m), (0 * along_m, along_m)) for x, y in zip(*pair, strict=True)]
    )
