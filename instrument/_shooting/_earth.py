"""Short distances on WGS84."""

import math

Position = tuple[float, float]  # latitude and longitude
_EQUATOR_M, _ECCENTRICITY2 = 6_378_137.0, 0.00669437999014


def _metres_per_degree(latitude: float) -> tuple[float, float]:
    """East and north, on WGS84."""
    w2 = 1 - _ECCENTRICITY2 * math.sin(math.radians(latitude)) ** 2
    normal_m = math.radians(_EQUATOR_M) / math.sqrt(w2)
    return max(normal_m * math.cos(math.radians(latitude)), 1e-6), normal_m * (1 - _ECCENTRICITY2) / w2


def apart_m(origin: Position, point: Position) -> complex:
    """East is real and north imaginary."""
    east, north = _metres_per_degree((origin[0] + point[0]) / 2)
    return complex(((point[1] - origin[1] + 180) % 360 - 180) * east, (point[0] - origin[0]) * north)


def moved(origin: Position, by_m: complex) -> Position:
    east, north = _metres_per_degree(origin[0])
    return origin[0] + by_m.imag / north, (origin[1] + by_m.real / east + 180) % 360 - 180
