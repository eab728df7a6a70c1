"""The demo: simulate a cruise, process it as any other, and only then look at the truth."""

from pathlib import Path
from typing import Any

import numpy as np

import shipboard
from obsdeck.basics._arguments import PathLike
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._files import files_in, staged
from obsdeck.basics._time import SECOND, format_time, parse_time
from obsdeck.basics._types import Array
from obsdeck.cruise._cruise import load_cruise
from obsdeck.tables._table import read_table
from shipboard.experiment._tables import Sites
from shipboard.formats.navigation._geometry import read_geometry, read_shots, read_stations
from sim.demos._cruise_folder import write_plan, write_truth
from sim.demos._demo_folder import clear_demo, earlier_demo, mark_demo
from sim.demos._streamer_demo import streamer_demo
from sim.demos._voyage import Voyage
from sim.world._scenarios import make_operation
from sim.world._whole_waves import WholeWaves

_START_NS = parse_time("2027-03-10T14:00:00")


def simulate(out: Path, scenario: str, seed: int, waves: str = "rays") -> None:
    """Plays a scenario on virtual time, and leaves its raw data and its truth in `out`."""
    if waves not in ("rays", "reflectivity"):
        raise InputError(f"--waves is {waves}; choose rays or reflectivity")
    operation = make_operation(scenario, seed, _START_NS, waves != "rays")
    earlier = earlier_demo(out)
    world = operation.world
    stop_ns = _START_NS + (operation.duration_s + 30) * SECOND
    schedule = f"start = {format_time(_START_NS, 0)}\nstop = {format_time(stop_ns, 0)}\n"
    instrument = schedule + "flush_s = 60\noptions = { frames_per_s = 1 }\n" + world.instrument
    with staged(out) as root:
        write_plan(root, scenario, operation, dict.fromkeys(world.names, instrument), "/dev/simulated")
        voyage = Voyage(operation, load_cruise(root))
        voyage.deploy()
        voyage.shoot()
        if waves != "rays":
            operation.whole_waves = WholeWaves(world, [shot.source_m for shot in operation.fired])
        voyage.record()
        voyage.recover()
        write_truth(root / "truth", operation)
        mark_demo(root, scenario, seed, (path.relative_to(root).as_posix() for path in files_in([root])))
        clear_demo(out, earlier)


def _errors(found: Sites, true: Sites) -> Array:
    return np.asarray(found.state[found.find(true.names)] - true.state)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def demo(out: PathLike, *, scenario: str = "ring", seed: int = 1, waves: str = "rays") -> dict[str, Any]:
    """Simulate a cruise, process it, and compare the results with the truth.

    Parameters
    ----------
    out
        The cruise folder to make. An earlier demo in it is replaced, and anything else is refused.
    scenario
        ring (seafloor shots; the default), line (deep-towed shots), grid (an airgun) or streamer.
    seed
        Fixes everything that is random.
    waves
        rays, for wavelets over rough ground, or reflectivity, for the whole wavefield over a 1-D earth. The streamer
        scenario always has the whole wavefield.

    Returns
    -------
    The path of the `report`, its `warnings`, and the errors: `station_horizontal_rms_m`, `station_depth_rms_m`,
    `shot_horizontal_rms_m`, `shot_depth_rms_m`, `shot_delay_rms_s`, and `surface_velocity_m_s` beside
    `true_surface_velocity_m_s`. For the streamer they are `layer_2a_thickness_m` beside `true_layer_2a_thickness_m`,
    and the shares `lenses_told_apart` and `melt_class_right` of `melt_length_m` of line.
    """
    if scenario == "streamer":
        return streamer_demo(Path(out), seed)
    out = Path(out)
    simulate(out, scenario, seed, waves)
    summary = shipboard.run_quicklook(out)
    results = out / "results"
    truth = out / "truth"
    if not (results / "profile.csv").exists():
        raise RunError(f"the quick look did not finish; {summary['report']} says why")
    true = read_geometry(truth / "stations.csv", truth / "shots.csv")
    stations = _errors(read_stations(results / "stations.csv", true.frame)[1], true.stations)
    shots = _errors(read_shots(results / "shots.csv", true.frame), true.shots)
    found_m_s, true_m_s = (
        read_table(folder / "profile.csv", "depth_m").numbers("vp_m_s")[0] for folder in (results, truth)
    )
    return {
        "station_horizontal_rms_m": _rms(np.hypot(*stations[:, :2].T)),
        "station_depth_rms_m": _rms(stations[:, 2]),
        "shot_horizontal_rms_m": _rms(np.hypot(*shots[:, :2].T)),
        "shot_depth_rms_m": _rms(shots[:, 2]),
        "shot_delay_rms_s": _rms(shots[:, 3]),
        "surface_velocity_m_s": float(found_m_s),
        "true_surface_velocity_m_s": float(true_m_s),
        "report": summary["report"],
        "warnings": summary["warnings"],
    }
