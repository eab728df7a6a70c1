"""Signs that station and shot tables, each readable alone, are in the wrong unit or have lost their digits."""

import numpy as np

from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import Geometry, Sites

_DEEPEST_KM = 11.0  # depths that are all under this may be kilometres,
_WIDE_M = 2000.0  # if the survey is wider than this
_NARROW_SHARE = (
    0.02  # positions may be kilometres if the survey is narrower than this share of the water under the shots
)
_ROUNDING_DEG = 0.001  # three decimals of a degree
_ROUNDING_M = 111.0  # the same, on the ground
_ROUNDING_TOLERANCE = 1e-4  # as a share of that step; it allows for the projection there and back


def _is_rounded(frame: Frame, sites: Sites) -> bool:
    """Whether the positions are all whole thousandths of a degree, which is coarser than their sigmas claim."""
    xy_m = sites.state[:, :2]
    if frame.origin is None or len(np.unique(xy_m, axis=0)) < 3:
        return False
    steps = frame.from_metres(xy_m) / _ROUNDING_DEG
    on_whole_steps = np.abs(steps - steps.round()).max() < _ROUNDING_TOLERANCE
    return bool(on_whole_steps and np.median(sites.sigma[:, 0]) < _ROUNDING_M / 4)


def geometry_warnings(geometry: Geometry) -> list[str]:
    """Warnings of depths or positions that look like kilometres, and of positions that look rounded."""
    station_depths_m = geometry.stations.state[:, 2]
    shot_depths_m = geometry.shots.state[:, 2]
    points_m = np.vstack([geometry.stations.state[:, :2], geometry.shots.state[:, :2]])
    width_m = np.hypot(*np.ptp(points_m, axis=0))
    warnings = []
    if station_depths_m.min() > 0 and station_depths_m.max() < _DEEPEST_KM and width_m > _WIDE_M:
        warnings.append(
            f"The deepest station is {station_depths_m.max():g} m down. If the depths are kilometres, "
            "name the column depth_km."
        )
    if len(shot_depths_m) > 2 and 0 < width_m < _NARROW_SHARE * (station_depths_m.min() - shot_depths_m.max()):
        warnings.append(
            f"The shots and stations span only {width_m:.3g} m. If the positions are kilometres, "
            "name the columns x_km and y_km."
        )
    for kind, sites in (("stations", geometry.stations), ("shots", geometry.shots)):
        if _is_rounded(geometry.frame, sites):
            warnings.append(
                f"The positions of the {kind} have three decimals of a degree or fewer, which is {_ROUNDING_M:.0f} m "
                "or more. A spreadsheet may have rounded them."
            )
    return warnings
