"""What the crew of a simulated cruise would write down, and the truth that they would not know."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from obsdeck.basics._time import format_time, to_ns
from obsdeck.basics._types import Array
from obsdeck.tables._table import write_table
from sim.world._operations import SOUNDER_SCALE, Operation
from sim.world._world import World

_CAST_BIAS_M_S = 0.7  # the sigma of an error that the whole cast shares
_CAST_NOISE_M_S = 0.1
_CRUISE = """\
version = 1
name = "Simulated {scenario} cruise, seed {seed}"

[gps]
port = "{ports}/{gps}gps"
pps = "{ports}/{gps}pps"

[ocean]
sound_speed = "sound_speed.csv"

[ranging]
port = "{ports}/deck-unit"
transducer_depth_m = 6.0

[firing]
port = "{ports}/firing-box"
hold_address = "{hold_address}"
"""


def _placed(world: World, xy_m: Array) -> dict[str, Array]:
    latitude, longitude = np.array([world.ocean.latitude_longitude(point) for point in xy_m]).T
    return {"latitude": latitude, "longitude": longitude}


def write_plan(
    root: Path,
    scenario: str,
    operation: Operation,
    instruments: Mapping[str, str],
    ports: str,
    hold_address: str = "",
    gps: str = "",
) -> None:
    """The cruise file, the drop positions with sounded depths, and a slightly wrong sound-speed cast.

    `instruments` has the settings of each, less its port. `ports` is the folder of all ports, and `gps` begins
    the names of the receiver's.
    """
    world = operation.world
    ports = json.dumps(ports)[1:-1]
    text = _CRUISE.format(scenario=scenario, seed=world.seed, ports=ports, hold_address=hold_address, gps=gps)
    text += operation.settings(ports)
    for name, settings in instruments.items():
        text += f'\n[instruments.{name}]\nport = "{ports}/{name}"\n{settings}'
    (root / "cruise.toml").write_text(text)
    sounded_m = np.round(world.ocean.floor_m(world.drops_m) * SOUNDER_SCALE)
    write_table(root / "stations.csv", {"station": world.names, **_placed(world, world.drops_m), "depth_m": sounded_m})
    random = np.random.default_rng([world.seed, 2])
    depth_m = np.append(np.arange(0, 500, 20.0), np.arange(500, 2700, 100))
    speed_m_s = world.ocean.speed_m_s(depth_m) + random.normal(0, _CAST_BIAS_M_S)
    speed_m_s += random.normal(0, _CAST_NOISE_M_S, len(depth_m))
    write_table(root / "sound_speed.csv", {"depth_m": depth_m, "speed_m_s": speed_m_s})


def write_truth(folder: Path, operation: Operation) -> None:
    """The true stations, shots, mean profile and any earthquakes, as tables."""
    world = operation.world
    fired = operation.fired
    quakes = operation.quakes
    folder.mkdir(exist_ok=True)
    stations = world.stations_m
    shots = np.array([shot.source_m for shot in fired])
    crust = world.crust
    write_table(
        folder / "stations.csv",
        {
            "station": world.names,
            **_placed(world, stations),
            "depth_m": stations[:, 2],
            "thickness_m": crust.thickness_m(stations),
            "azimuth_1_deg": [world.azimuth_deg(station) for station in range(len(stations))],
            "drift_ppm": world.drifts * 1e6,
        },
    )
    write_table(
        folder / "shots.csv",
        {
            "shot": [shot.number for shot in fired],
            **_placed(world, shots),
            "depth_m": shots[:, 2],
            "time": [format_time(shot.true_ns) for shot in fired],
            "delay_s": [shot.delay_s for shot in fired],
            "thickness_m": crust.thickness_m(shots),
        },
    )
    write_table(folder / "profile.csv", dict(zip(("depth_m", "vp_m_s"), crust.mean_profile(), strict=True)))
    if quakes:
        sources_m = np.array([quake.source_m for quake in quakes])
        table = {
            "event": range(1, len(quakes) + 1),
            "time": [format_time(operation.start_ns + to_ns(quake.time_s)) for quake in quakes],
        }
        sizes = {"depth_m": sources_m[:, 2], "magnitude": np.array([quake.magnitude for quake in quakes])}
        write_table(folder / "events.csv", {**table, **_placed(world, sources_m), **sizes})
