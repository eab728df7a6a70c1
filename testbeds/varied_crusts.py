"""Crusts that vary sideways, with travel times that owe nothing to the eikonal solver."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from testbeds.crusts import DEPTH_M, Survey


def wedge_depths_m(x_m):
    """Christeson's reversed line: the base of the surface layer, and the depth to 5 km/s."""
    return np.interp(x_m, (0, 1200), (30, 90)), np.interp(x_m, (0, 1200), (150, 310))


def wedge_m_s(x_m, z_m):
    layer_m, fast_m = wedge_depths_m(x_m)
    return (
        2400
        + 1700 * ((z_m - layer_m) / 40).clip(0, 1)
        + 900 * ((z_m - layer_m - 40) / (fast_m - layer_m - 40)).clip(0, 1)
        + 0.8 * (z_m - fast_m).clip(0)
    )


def graph_times(speed_m_s, x_m, z_m, sources):
    """Shortest paths among the nodes of a fine grid, from some top nodes to all the others."""
    number = np.arange(len(x_m) * len(z_m)).reshape(len(x_m), -1)
    edges = []
    i, k = np.indices(number.shape)
    for across, down in ((a, d) for a in range(9) for d in range(-6, 7) if math.gcd(a, d) == 1 and (a, d) != (0, -1)):
        inside = (i + across < len(x_m)) & (k + down >= 0) & (k + down < len(z_m))
        ends = [np.array([x_m[i[inside] + n * across], z_m[k[inside] + n * down]]) for n in (0, 1)]
        slowness = np.mean([1 / speed_m_s(*point) for point in np.linspace(*ends, 13)[1::2]], axis=0)
        edges.append(
            (slowness * np.hypot(*(ends[1] - ends[0])), number[inside], number[i[inside] + across, k[inside] + down])
        )
    time_s, first, second = map(np.concatenate, zip(*edges, strict=True))
    graph = sparse.csr_array((time_s, (first, second)), (number.size,) * 2)
    return dijkstra(graph, directed=False, indices=number[sources, 0])[:, number[:, 0]]


def reversed_line(folder, random, stations_m=(0, 1200)):
    """47 shots on the seafloor, with 1.5 ms of noise; keywords for an inversion."""
    x_m = np.arange(-400, 1601, 10.0)
    shots = np.arange(47) * 4 + 7
    survey = Survey(folder, [(x, 0) for x in stations_m], [(x, 0) for x in x_m[shots]])
    time_s = graph_times(wedge_m_s, x_m, np.arange(0, 451, 6.0), np.searchsorted(x_m, stations_m))[:, shots].ravel()
    return survey.picks(time_s + random.normal(0, 0.0015, len(time_s)), 0.0015)


def across_bands(x_m, y_m):
    """From -1 to 1, in bands 2 km wide that strike at 20°."""
    return np.sin(np.pi * (x_m * np.cos(np.radians(20)) - y_m * np.sin(np.radians(20))) / 2000)


def banded(folder, random, shots=300, bands=0.06, percent=9.0, fast_deg=20.0):
    """Barclay and Wilcock's network, with 8 ms of noise; keywords for an inversion.

    Velocity is 3.5 km/s plus 0.7 a second. The bands fade out at 2.5 km, and the anisotropy from 1 to 2 km. Times are
    summed along the circular rays of the plain gradient, which is right to the first order.
    """
    stations_m = [(x, y) for x in range(-6000, 6001, 3000) for y in (-3500, 0, 3500)] + random.normal(0, 400, (15, 2))
    survey = Survey(folder, stations_m, random.uniform((-8500, -6500), (8500, 6500), (shots, 2)))
    radius_m = np.hypot(survey.range_m / 2, 3500 / 0.7)
    half = np.arcsin(survey.range_m / 2 / radius_m)
    turn = np.linspace(-half, half, 161)[1::2]
    z_m = radius_m * np.cos(turn) - 3500 / 0.7
    share = 0.5 + radius_m * np.sin(turn) / survey.range_m
    x_m, y_m = np.moveaxis(survey.start_m + share[:, :, None] * (survey.end_m - survey.start_m), 2, 0)
    speed_m_s = (3500 + 0.7 * z_m) * (1 + bands * across_bands(x_m, y_m) * np.interp(z_m, (1500, 2500), (1, 0)))
    speed_m_s *= 1 + np.interp(z_m, (1000, 2000), (percent / 200, 0)) * np.cos(
        2 * (survey.azimuth - np.radians(fast_deg))
    )
    time_s = np.mean(1 / speed_m_s, axis=0) * 2 * half * radius_m
    return survey.picks(time_s + random.normal(0, 0.008, len(time_s)), 0.008) | {"water_depth_m": DEPTH_M}


def arc_s(range_m, top_m_s=2600, gradient=1.0):
    return np.arccosh(1 + (gradient * range_m / top_m_s) ** 2 / 2) / gradient
