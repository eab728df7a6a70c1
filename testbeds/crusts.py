"""The papers' crusts and surveys, with travel times that owe nothing to the product's rays."""

import numpy as np

from testbeds.tables import write_csv

# Christeson's thesis: depth in metres, then Vp and Vs in km/s.
LINES = {
    "0S": ((0, 32, 72, 82, 129, 209), (2.33, 2.38, 4.18, 4.19, 5.00, 5.21), (0.47, 0.48, 2.21, 2.26, 2.67, 2.78)),
    "0N": ((0, 55, 137, 177, 192, 322), (2.11, 2.40, 4.90, 4.97, 5.17, 5.21), (0.42, 0.48, 2.65, 2.68, 2.79, 2.81)),
    "120W": ((0, 107, 157, 287, 307, 357), (2.63, 2.63, 4.18, 4.50, 4.90, 5.02), (0.53, 0.53, 2.26, 2.43, 2.65, 2.71)),
}
# Sohn, Webb and Hildebrand (2004): the average profile, and Table 1.
RING = (0, 100, 155, 400, 1000), (2200, 2200, 4785, 4950, 5200)
STATION_MS = 14, 4, 16, -8, 12, -21, -2, -3
SHOT_MS = -12, -2, -6, -2, 17, -8, 10, -6, 6, -3, 2, -9, -1, -4, 8, 20, 5, -2
DEPTH_M = 2500


def line_crust(name):
    return np.array(LINES[name][0], float), 1000 * np.array(LINES[name][1])


def write_line_profile(path, name="0S", q=25):
    """Q changes at the top of the last layer."""
    depth_m, vp, vs = (np.insert(np.array(own, float), 4, own[4]) for own in LINES[name])
    return write_csv(path, depth_m=depth_m, vp_m_s=1000 * vp, vs_m_s=1000 * vs, qp=[q] * 5 + [500] * 2)


def shell_times(crust, range_m, height_m=0.0, shells=1500):
    """The earliest head wave among thin uniform shells, and its slowness."""
    edges_m = np.linspace(0, crust[0][-1] + 1, shells)
    slowness = 1 / np.interp((edges_m[1:] + edges_m[:-1]) / 2, *crust)
    vertical = np.sqrt(np.maximum(slowness**2 - slowness[:, None] ** 2, 0)) * np.tri(len(slowness))
    tau_s = 2 * vertical @ np.diff(edges_m)
    in_water = np.sqrt(1500.0**-2 - slowness**2)
    time_s = tau_s + np.multiply.outer(range_m, slowness) + np.multiply.outer(height_m + 0 * range_m, in_water)
    return time_s.min(axis=1), slowness[time_s.argmin(axis=1)]


class Survey:
    """Stations and shots over a flat seafloor, and every pair of them."""

    def __init__(self, folder, stations_m, shots_m, height_m=0.0):
        self.folder = folder
        self.stations_m = np.array(stations_m, float)
        self.shots_m = np.array(shots_m, float)
        self.station, self.shot = np.divmod(np.arange(len(stations_m) * len(shots_m)), len(shots_m))
        self.start_m = self.shots_m[self.shot]
        self.end_m = self.stations_m[self.station]
        self.range_m, self.azimuth = (
            np.hypot(*(self.end_m - self.start_m).T),
            np.arctan2(*(self.end_m - self.start_m).T),
        )
        self.tables = {"stations": folder / "stations.csv", "shots": folder / "shots.csv"}
        for kind, xy_m, depth_m in (("station", self.stations_m, DEPTH_M), ("shot", self.shots_m, DEPTH_M - height_m)):
            write_csv(
                folder / f"{kind}s.csv", **{kind: range(len(xy_m))}, x_m=xy_m[:, 0], y_m=xy_m[:, 1], depth_m=depth_m
            )

    def picks(self, time_s, sigma_s, phase="P", rows=slice(None)):
        """Keywords for an inversion."""
        names = {"shot": self.shot[rows], "station": self.station[rows]}
        picks = write_csv(self.folder / "picks.csv", **names, phase=phase, time_s=time_s, sigma_s=sigma_s)
        return self.tables | {"picks": picks, "out": self.folder / "out"}


def ring(folder, random):
    def circle(radius_m, count):
        turns = random.uniform(0, 1) + 2 * np.pi * np.arange(count) / count
        return radius_m * np.column_stack([np.sin(turns), np.cos(turns)]) + random.normal(0, 60, (count, 2))

    survey = Survey(
        folder,
        np.vstack([circle(300, 3), circle(800, 5)]),
        np.vstack([circle(550, 4), circle(1100, 6), circle(1500, 8)]),
    )
    survey.profile = write_csv(folder / "profile.csv", depth_m=RING[0], vp_m_s=RING[1])
    survey.time_s, survey.slowness = shell_times(RING, survey.range_m)
    survey.corrections_s = (np.take(SHOT_MS, survey.shot) + np.take(STATION_MS, survey.station)) / 1000
    return survey


def line(folder, random, name, noise_s=0.002):
    """42 shots within 10 m of the seafloor, from 100 m to 1.9 km on one side; keywords for an inversion."""
    range_m = np.linspace(100, 1900, 42) + random.uniform(0, 10, 42)
    height_m = random.uniform(0, 10, 42)
    survey = Survey(folder, [(0, 0)], np.column_stack([range_m, 0 * range_m]), height_m)
    time_s = shell_times(line_crust(name), range_m, height_m)[0] + random.normal(0, noise_s, 42)
    return survey.picks(time_s, noise_s) | {"water_depth_m": DEPTH_M}


def band_m_s(xy_m, strike_deg=-10, width_m=450):
    """A slow band along the ridge."""
    across_m = xy_m @ (np.cos(np.radians(strike_deg)), -np.sin(np.radians(strike_deg)))
    return 520 - 200 * np.exp(-0.5 * (across_m / width_m) ** 2)


def scholte_picks(survey, random, speed_m_s=band_m_s):
    """58 of the pairs, picked to between 15 and 50 ms."""
    rows = np.sort(random.choice(len(survey.shot), 58, replace=False))
    sigma_s = random.uniform(0.015, 0.05, 58)
    points_m = np.linspace(survey.start_m[rows], survey.end_m[rows], 401)[1::2]
    time_s = survey.range_m[rows] * np.mean(1 / speed_m_s(points_m), axis=0)
    return survey.picks(time_s + random.normal(0, sigma_s), sigma_s, "Scholte", rows)
