"""The scenarios. A seed fixes everything in one."""

from typing import Any

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from sim.world._crust import Crust
from sim.world._ocean import Ocean, Relief
from sim.world._operations import Airgun, Lowering, Operation, Towing
from sim.world._world import World

_SEISMOMETER = """\
rate_hz = 128
channels = [
    { sensor = "hydrophone" },
    { sensor = "geophone", component = "Z" },
    { sensor = "geophone", component = "1", rate_hz = 64 },
    { sensor = "geophone", component = "2", rate_hz = 64 },
]
"""
_SEISMOMETER_NOISE = 1500.0, 2000.0, 4000.0, 4000.0
_HYDROPHONE = 'rate_hz = 1200\nbits = 16\nchannels = [{ sensor = "hydrophone" }]\n'
_LONGITUDE = -104.29
_LATITUDE = 9 + 50 / 60
_DEPTH_M = 2510
_UNIFORM_WATER_M_S = 1495.0
_DRIFT_RANGE = 0.5e-7, 3e-7  # of the clocks, in seconds a second
_CURRENT_RANGE_M = 40, 120  # that carries all the instruments as they sink
_SINKING_SCATTER_M = 35


def _circle(radius_m: float, *azimuths_deg: float) -> Array:
    """Points at these azimuths from the origin."""
    azimuths = np.radians(azimuths_deg)
    return np.asarray(radius_m * np.column_stack([np.sin(azimuths), np.cos(azimuths)]))


def _ocean(random: np.random.Generator, relief_m: float, wavelength_m: float, flat: bool) -> Ocean:
    return Ocean(
        _LONGITUDE,
        _LATITUDE,
        _DEPTH_M,
        relief_m=0 if flat else relief_m,
        relief=Relief(random, wavelength_m),
        surface_excess_m_s=random.uniform(55, 62),
        uniform_m_s=_UNIFORM_WATER_M_S if flat else None,
    )


def _sunk(random: np.random.Generator, drops_m: Array) -> Array:
    """Where instruments land that were dropped at these points."""
    current_m = _circle(random.uniform(*_CURRENT_RANGE_M), random.uniform(0, 360))
    return np.asarray(drops_m + current_m + random.normal(0, _SINKING_SCATTER_M, drops_m.shape))


def _deployed(random: np.random.Generator, prefix: str, drops_m: Array, stations_m: Array) -> dict[str, Any]:
    """The fields of a `World` that name and place its instruments, and give their clocks' drifts."""
    count = len(drops_m)
    return {
        "names": tuple(f"{prefix}{number + 1:02d}" for number in range(count)),
        "drops_m": drops_m,
        "stations_m": stations_m,
        "drifts": random.uniform(*_DRIFT_RANGE, count) * random.choice([-1, 1], count),
    }


def ring(seed: int, start_ns: int, flat: bool) -> Operation:
    """Eight seismometers and eighteen seafloor shots on the East Pacific Rise, after Sohn, Webb and Hildebrand (2004).

    Each station has one shot about 200 m away, inside the range at which the surface layer carries the first arrival.
    """
    random = np.random.default_rng(seed)
    ocean = _ocean(random, relief_m=12, wavelength_m=3000, flat=flat)
    crust = Crust(
        surface_m_s=2200,
        mean_thickness_m=100,
        variation_m=0 if flat else 40,
        variation=Relief(random, 1500),
        deep_m=(0, 55, 300, 2000),
        deep_m_s=(2200, 4785, 4950, 5900),
    )
    drops_m = np.vstack([_circle(300, 0, 120, 240), _circle(800, 36, 108, 180, 252, 324)])
    stations_m = _sunk(random, drops_m)
    # The ship aims the near shots by the ranging survey, so they follow the stations and not the drop points.
    near_m = stations_m + _circle(200, 90, 210, 330, 81, 153, 225, 297, 9)
    aims_m = np.vstack([near_m, _circle(1150, 0, 90, 180, 270), _circle(1500, *range(30, 360, 60))])
    wire_m = _circle(random.uniform(15, 40), random.uniform(0, 360)) + random.normal(0, 25, aims_m.shape)
    deployed = _deployed(random, "OBS", drops_m, ocean.on_floor(stations_m))
    world = World(
        seed,
        ocean,
        crust,
        **deployed,
        instrument=_SEISMOMETER,
        noise_counts=_SEISMOMETER_NOISE,
        ranged=True,
        p_hz=35,
        water_hz=42,
        counts_at_1_km=4e6,
    )
    return Lowering(world, start_ns, aims_m, ocean.on_floor(aims_m + wire_m))


def line(seed: int, start_ns: int, flat: bool) -> Operation:
    """Forty-seven deep-towed shots past two hydrophones, over the crust of Christeson's line 0N."""
    random = np.random.default_rng(seed)
    ocean = _ocean(random, relief_m=5, wavelength_m=3000, flat=flat)
    crust = Crust(
        surface_m_s=2200,
        mean_thickness_m=55,
        variation_m=0 if flat else 12,
        variation=Relief(random, 1500),
        deep_m=(0, 82, 137, 1000),
        deep_m_s=(2200, 4900, 5170, 5500),
    )
    drops_m = np.array([[0.0, -600], [0, 600]])
    deployed = _deployed(random, "OBH", drops_m, ocean.on_floor(_sunk(random, drops_m)))
    world = World(
        seed,
        ocean,
        crust,
        **deployed,
        instrument=_HYDROPHONE,
        noise_counts=(2.0,),
        ranged=True,
        p_hz=70,
        water_hz=180,
        counts_at_1_km=9000,
        rock_share=0.02,
    )
    return Towing(world, start_ns)


def grid(seed: int, start_ns: int, flat: bool) -> Operation:
    """Airgun lines over fifteen seismometers, which are placed by the water waves alone, during an earthquake swarm."""
    random = np.random.default_rng(seed)
    ocean = _ocean(random, relief_m=60, wavelength_m=9000, flat=flat)
    crust = Crust(
        surface_m_s=2600,
        mean_thickness_m=250,
        variation_m=0 if flat else 70,
        variation=Relief(random, 5000),
        deep_m=(0, 300, 1500, 5000),
        deep_m_s=(2600, 4800, 6200, 7100),
    )
    drops_m = np.array([(east, north) for north in (-1800.0, 0, 1800) for east in range(-3600, 3601, 1800)])
    deployed = _deployed(random, "OBS", drops_m, ocean.on_floor(_sunk(random, drops_m)))
    world = World(
        seed,
        ocean,
        crust,
        **deployed,
        instrument=_SEISMOMETER,
        noise_counts=_SEISMOMETER_NOISE,
        ranged=False,
        p_hz=11,
        water_hz=20,
        counts_at_1_km=6e6,
        rock_share=0.12,
    )
    corners = (-7000, -2200), (-5000, -2200), (5000, -2200), (5000, 2200), (-5000, 2200), (-5000, 300), (5000, 300)
    operation = Airgun(world, start_ns, np.array(corners, float))
    operation.add_quakes(80)
    return operation


_SCENARIOS = {"ring": ring, "line": line, "grid": grid}


def make_operation(scenario: str, seed: int, start_ns: int, flat: bool = False) -> Operation:
    """A `flat` world has a level seafloor, uniform water and a 1-D crust."""
    if scenario not in _SCENARIOS:
        raise InputError(f"there is no scenario {scenario!r}; choose from {', '.join(_SCENARIOS)}, or demo's streamer")
    if seed < 0:
        raise InputError("the seed cannot be negative")
    return _SCENARIOS[scenario](seed, start_ns, flat)
