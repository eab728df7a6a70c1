"""A line over a slow channel, with data from a finer grid than any inversion uses, for tests and benchmarks."""

from dataclasses import dataclass

import numpy as np

import shipboard
from shipboard.experiment._axis import Line
from shipboard.experiment._frame import Frame
from shipboard.formats.models._model_file import SavedModel, read_model, write_model
from shipboard.forward._grid_model import GridModel
from shipboard.ocean._sound_speed import SoundSpeed
from testbeds.tables import column, rms, rows, write_csv

DEPTH_M = np.array([0, 100, 265, 600, 1200, 1800.0])
VP_M_S = np.array([2500, 2700, 4800, 5500, 6200, 6400.0])
SLOWER_M_S = 500
WIDTH_M = 1000
TOP_M = 250
BASE_M = 900


def floor_m(x_m):
    return 2600 + 25 * np.sin(x_m / 1300)


class Uniform:
    """Water over one rock."""

    def __init__(self, floor_m, *rock):
        self.floor_m = floor_m
        self.water_m_s = lambda z_m: 1500.0 + 0 * z_m
        self.rock = lambda _, depth_m: [own + 0.0 * depth_m for own in rock]


@dataclass(frozen=True)
class Channel:
    """Stations are on the seafloor and shots 200 m above it, as after redatuming. The channel is off the line's middle.
    The start is `slower` than the crust, by that share."""

    length_m: float = 12_000
    station_step_m: float = 250
    shot_step_m: float = 50
    offsets_m: tuple = (1000, 4000)
    band_hz: tuple = (3, 15)
    cell_m: float = 6.25
    slower: float = 0.125
    noise: float = 0.05
    place: float = 0.56

    @property
    def at_m(self):
        return self.place * self.length_m

    def truth(self):
        x_m = np.arange(-500, self.length_m + 501, 12.5)
        depth_m = np.arange(0, DEPTH_M[-1] + 1, 12.5)
        inside = np.outer(
            1 + np.tanh((WIDTH_M / 2 - np.abs(x_m - self.at_m)) / 50),
            1 + np.tanh(np.minimum(depth_m - TOP_M, BASE_M - depth_m) / 40),
        )
        vp_m_s = np.interp(depth_m, DEPTH_M, VP_M_S) - SLOWER_M_S * inside / 4
        line = Line(np.zeros(2), np.array([1.0, 0]))
        return GridModel(
            x_m, np.zeros(1), depth_m, floor_m(x_m)[:, None], vp_m_s[:, None], np.zeros((len(depth_m), 2)), line
        )

    def write(self, folder, **options):
        """Returns the keywords of the inversion."""
        folder.mkdir(exist_ok=True)
        write_model(folder / "true.nc", SavedModel(self.truth(), Frame(), SoundSpeed.uniform(1500)), {})
        station_m, shot_m = (
            np.arange(0, self.length_m + 1, step_m) for step_m in (self.station_step_m, self.shot_step_m)
        )
        names = [f"S{k:02d}" for k in range(len(station_m))]
        shots = {"shot": np.arange(len(shot_m)) + 1, "depth_m": 2394, "altitude_m": floor_m(shot_m) - 2394}
        tables = {
            "stations": write_csv(
                folder / "stations.csv", station=names, x_m=station_m, y_m=0, depth_m=floor_m(station_m)
            ),
            "shots": write_csv(folder / "shots.csv", **shots, x_m=shot_m, y_m=0),
        }
        fixed = {"band_hz": self.band_hz, "offsets_m": self.offsets_m, "spacing_m": self.cell_m, "noise": self.noise}
        fixed |= {
            "free_surface": False,
            "components": "pressure",
            "length_s": 0.4 + self.offsets_m[1] / 5000 + 12 / self.band_hz[1],
        }
        shipboard.model_waves(**tables, **fixed | options, model=folder / "true.nc", out=folder / "gathers")
        start = write_csv(folder / "start.csv", depth_m=DEPTH_M, vp_m_s=VP_M_S * (1 - self.slower))
        return {"gathers": folder / "gathers", **tables, "profile": start}

    def start_error_s(self, given, folder):
        """The RMS of the start's ray times less the truth's."""
        tables = {name: given[name] for name in ("stations", "shots")}
        times_s = []
        for earth in ({"profile": given["profile"]}, {"model": given["gathers"].parent / "true.nc"}):
            shipboard.model_times(**tables, **earth, out=folder / "times.csv")
            times_s.append(column([row for row in rows(folder / "times.csv") if row["phase"] == "P"], "time_s"))
        range_m = np.abs(np.subtract.outer(*(column(rows(own), "x_m") for own in tables.values()))).ravel()
        return rms(np.subtract(*times_s)[(range_m >= self.offsets_m[0]) & (range_m <= self.offsets_m[1])])

    def scores(self, path):
        """Over the channel's depths: its mean against its flanks as a share of the truth's, the centre of the slowest
        stretch as wide as it, and the RMS error of Vp along the line's middle."""
        truth = self.truth()
        found = read_model(path).model.on(*truth.axes)
        depths = (truth.depth_m > TOP_M) & (truth.depth_m < BASE_M)
        mean, true = (own.vp_m_s[:, 0, depths].mean(axis=1) for own in (found, truth))
        away_m = np.abs(truth.x_m - self.at_m)
        middle = np.abs(truth.x_m - self.length_m / 2) < self.length_m / 2 - 1000
        inside = away_m < WIDTH_M / 2
        flanks = middle & (away_m > WIDTH_M * 0.75)
        running = np.convolve(mean, np.ones(inside.sum()) / inside.sum(), "same")
        return {
            "recovered": (mean[inside].mean() - mean[flanks].mean()) / (true[inside].mean() - true[flanks].mean()),
            "misplaced_m": truth.x_m[middle][running[middle].argmin()] - self.at_m,
            "error_m_s": np.sqrt(np.mean((found.vp_m_s - truth.vp_m_s)[middle][:, 0, depths] ** 2)),
        }


SMALL = Channel(6000, 600, 150, (900, 3000), (2, 8), 15.0)
