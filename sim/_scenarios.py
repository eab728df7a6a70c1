"""The scenarios. A seed fixes everything in one."""

import numpy as np

from obsdeck._types import Array
from sim._crust import Crust
from sim._ocean import Ocean, Relief
from sim._world import World


def _circle(radius_m: float, *azimuths_deg: float) -> Array:
    azimuths = np.radians(azimuths_deg)
    return np.asarray(radius_m * np.column_stack([np.sin(azimuths), np.cos(azimuths)]))


def ring(seed: int) -> World:
    """Eight seismometers and eighteen seafloor shots on the East Pacific Rise, after Sohn, Webb and Hildebrand (2004).

    Each station has one shot about 200 m away, inside the range at which the surface layer carries the first arrival.
    """
    random = np.random.default_rng(seed)
    ocean = Ocean(-104.29, 9 + 50 / 60, 2510, 12, Relief(random, 3000), random.uniform(55, 62))
    crust = Crust(2200, 100, 40, Relief(random, 1500), (0, 55, 300, 2000), (2200, 4785, 4950, 5900))
    drops_m = np.vstack([_circle(300, 0, 120, 240), _circle(800, 36, 108, 180, 252, 324)])
    current_m = _circle(random.uniform(40, 120), random.uniform(0, 360))
    stations_m = drops_m + current_m + random.normal(0, 35, drops_m.shape)
    # The ship aims the near shots by the ranging survey, so they follow the stations and not the drop points.
    near_m = stations_m + _circle(200, 90, 210, 330, 81, 153, 225, 297, 9)
    aims_m = np.vstack([near_m, _circle(1150, 0, 90, 180, 270), _circle(1500, *range(30, 360, 60))])
    wire_m = _circle(random.uniform(15, 40), random.uniform(0, 360)) + random.normal(0, 25, aims_m.shape)
    return World(
        seed=seed,
        ocean=ocean,
        crust=crust,
        names=tuple(f"OBS{number:02d}" for number in range(1, 9)),
        drops_m=drops_m,
        stations_m=ocean.on_floor(stations_m),
        drifts=random.uniform(0.5e-7, 3e-7, 8) * random.choice([-1, 1], 8),
        aims_m=aims_m,
        shots_m=ocean.on_floor(aims_m + wire_m),
        delays_s=random.uniform(0.120, 0.130, len(aims_m)),
        p_hz=35,
        water_hz=42,
        counts_at_1_km=4e6,
    )


SCENARIOS = {"ring": ring}
