"""Short distances on the WGS84 ellipsoid, in a local tangent plane.

A horizontal vector is a complex number: east is its real part, and north its imaginary part.
"""

import math

Position = tuple[float, float]  # latitude and longitude, in degrees

_EQUATORIAL_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 0.00669437999014
_SHORTEST_DEGREE_M = 1e-6  # of longitude, so that nothing is divided by zero at a pole


def _metres_per_degree(latitude: float) -> tuple[float, float]:
    """The lengths of a degree of longitude and of latitude: N cos(latitude) and M, each times pi / 180.

    The radii of curvature are N = a / W and M = N (1 - e^2) / W^2, with W^2 = 1 - e^2 sin^2(latitude).
    """
    latitude_rad = math.radians(latitude)
    w_squared = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude_rad) ** 2
    prime_vertical_m = math.radians(_EQUATORIAL_RADIUS_M) / math.sqrt(w_squared)  # N, for one degree
    east_m = max(prime_vertical_m * math.cos(latitude_rad), _SHORTEST_DEGREE_M)
    north_m = prime_vertical_m * (1 - _ECCENTRICITY_SQUARED) / w_squared
    return east_m, north_m


def _wrapped_deg(longitude: float) -> float:
    return (longitude + 180) % 360 - 180


def apart_m(origin: Position, point: Position) -> complex:
    """The vector from `origin` to `point`, with the scale of their mean latitude."""
    origin_latitude, origin_longitude = origin
    latitude, longitude = point
    east_m_per_deg, north_m_per_deg = _metres_per_degree((origin_latitude + latitude) / 2)
    east_m = _wrapped_deg(longitude - origin_longitude) * east_m_per_deg
    north_m = (latitude - origin_latitude) * north_m_per_deg
    return complex(east_m, north_m)


def moved(origin: Position, by_m: complex) -> Position:
    """The position at the vector `by_m` from `origin`."""
    latitude, longitude = origin
    east_m_per_deg, north_m_per_deg = _metres_per_degree(latitude)
    return latitude + by_m.imag / north_m_per_deg, _wrapped_deg(longitude + by_m.real / east_m_per_deg)


def towards(azimuth_deg: float) -> complex:
    """The unit vector at an azimuth, clockwise from north."""
    azimuth_rad = math.radians(azimuth_deg)
    return complex(math.sin(azimuth_rad), math.cos(azimuth_rad))
