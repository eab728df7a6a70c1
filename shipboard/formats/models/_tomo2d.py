"""The sheared velocity mesh of tomo2d (Korenaga and others, 2000), in km and km/s.

The first line has nx, nz and the speeds of water and air. Then come nx positions, nx seafloor depths, nz depths below
the seafloor, and nx columns of nz velocities. Line breaks among the numbers mean nothing.
"""

from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.tables._text import read_text
from shipboard.experiment._axis import Line
from shipboard.forward._grid_model import GridModel

_HEADER_NUMBERS = 4
_AIR_KM_S = 0.33


def _read_numbers(path: Path) -> list[float]:
    numbers: list[float] = []
    for line_number, line in enumerate(read_text(path).split("\n"), 1):
        try:
            numbers += map(float, line.split())
        except ValueError:
            cause = "is neither a model.nc nor a tomo2d mesh, which has only numbers"
            raise InputError(cause, path, line_number) from None
    return numbers


def read_mesh(path: Path) -> tuple[GridModel, float]:
    """Reads a mesh as an isotropic 2-D model along the x axis. Also returns the water's speed, in m/s."""
    numbers = _read_numbers(path)
    if len(numbers) < _HEADER_NUMBERS or not all(count.is_integer() and count > 1 for count in numbers[:2]):
        raise InputError("is not a tomo2d mesh: it should start with nx, nz and the speeds of water and air", path, 1)
    nx = int(numbers[0])
    nz = int(numbers[1])
    water_m_s = 1000 * numbers[2]
    expected_count = _HEADER_NUMBERS + 2 * nx + nz + nx * nz
    if len(numbers) != expected_count:
        raise InputError(f"has {len(numbers)} numbers, and a tomo2d mesh of {nx} by {nz} has {expected_count}", path)
    x_m, floor_m, depth_m, vp_m_s = np.split(1000 * np.array(numbers[_HEADER_NUMBERS:]), [nx, 2 * nx, 2 * nx + nz])
    model = GridModel(
        x_m=x_m,
        y_m=np.zeros(1),
        depth_m=depth_m,
        floor_m=floor_m[:, None],
        vp_m_s=vp_m_s.reshape(nx, 1, nz),
        anisotropy=np.zeros((nz, 2)),
        line=Line(np.zeros(2), np.array([1.0, 0.0])),
    )
    return model, water_m_s


def write_mesh(path: Path, model: GridModel, water_m_s: float) -> None:
    """Writes a 2-D model as a mesh. That has no anisotropy, so it gets the velocity in the direction of the line."""
    assert model.line
    azimuth = np.arctan2(*model.line.heading)
    along_line_factor = 1 + model.anisotropy @ (np.cos(2 * azimuth), np.sin(2 * azimuth))
    vp_m_s = model.vp_m_s[:, 0] * along_line_factor
    with path.open("w") as file:
        print(len(model.x_m), len(model.depth_m), f"{water_m_s / 1000:.5f}", _AIR_KM_S, file=file)
        for rows in ([model.x_m], model.floor_m.T, [model.depth_m], vp_m_s):
            np.savetxt(file, np.divide(rows, 1000), "%.8g")
