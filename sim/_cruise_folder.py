"""What the crew of a simulated cruise would write down, and the truth that they would not know."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from obsdeck._time import format_time
from obsdeck._types import Array
from shipboard.formats._table import write_table
from sim._world import World

_CRUISE = """\
version = 1
name = "Simulated {scenario} cruise, seed {seed}"

[ocean]
sound_speed = "sound_speed.csv"

[ranging]
transducer_depth_m = 6.0
"""
_INSTRUMENT = """
[instruments.{name}]
port = "/dev/ttyUSB0"
rate_hz = 128
start = {start}
stop = {stop}
flush_s = 60
options = {{ frames_per_s = 1 }}
channels = [
    {{ sensor = "hydrophone" }},
    {{ sensor = "geophone", component = "Z" }},
    {{ sensor = "geophone", component = "1", rate_hz = 64 }},
    {{ sensor = "geophone", component = "2", rate_hz = 64 }},
]
"""


def _placed(world: World, xy_m: Array) -> dict[str, Array]:
    latitude, longitude = np.array([world.ocean.latitude_longitude(point) for point in xy_m]).T
    return {"latitude": latitude, "longitude": longitude}


def write_plan(root: Path, scenario: str, world: World, start_ns: int, stop_ns: int) -> None:
    """The cruise file, the drop positions with sounded depths, and a slightly wrong sound-speed cast."""
    schedule = {"start": format_time(start_ns, 0), "stop": format_time(stop_ns, 0)}
    instruments = "".join(_INSTRUMENT.format(name=name, **schedule) for name in world.names)
    (root / "cruise.toml").write_text(_CRUISE.format(scenario=scenario, seed=world.seed) + instruments)
    sounded_m = np.round(world.ocean.floor_m(world.drops_m) * 1.003)
    write_table(root / "stations.csv", {"station": world.names, **_placed(world, world.drops_m), "depth_m": sounded_m})
    random, depth_m = (
        np.random.default_rng([world.seed, 2]),
        np.append(np.arange(0, 500, 20.0), np.arange(500, 2700, 100)),
    )
    speed_m_s = world.ocean.speed_m_s(depth_m) + random.normal(0, 0.7) + random.normal(0, 0.1, len(depth_m))
    write_table(root / "sound_speed.csv", {"depth_m": depth_m, "speed_m_s": speed_m_s})


def write_truth(folder: Path, world: World, numbers: Sequence[int], shots_ns: Sequence[int]) -> None:
    folder.mkdir()
    stations, shots, crust = world.stations_m, world.shots_m, world.crust
    write_table(
        folder / "stations.csv",
        {
            "station": world.names,
            **_placed(world, stations),
            "depth_m": stations[:, 2],
            "thickness_m": crust.thickness_m(stations),
            "drift_ppm": world.drifts * 1e6,
        },
    )
    write_table(
        folder / "shots.csv",
        {
            "shot": numbers,
            **_placed(world, shots),
            "depth_m": shots[:, 2],
            "time": map(format_time, shots_ns),
            "delay_s": world.delays_s,
            "thickness_m": crust.thickness_m(shots),
        },
    )
    depth_m = np.append(0, crust.mean_thickness_m + np.array(crust.deep_m))
    write_table(
        folder / "profile.csv", {"depth_m": depth_m, "vp_m_s": np.array([crust.surface_m_s, *crust.deep_m_s], float)}
    )
