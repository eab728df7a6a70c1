"""Sound-speed files."""

import re
from pathlib import Path

import numpy as np

from obsdeck._errors import InputError
from obsdeck._files import read_text
from obsdeck._table import Table, find_table
from shipboard.ocean._sound_speed import PLAUSIBLE_M_S, SoundSpeed


def _two_columns(path: Path, lines: list[str]) -> Table:
    numbers = [number for number, line in enumerate(lines, 1) if re.match(r"\s*[-+.\d]", line)]
    rows = [re.split(r"[\s,;]+", lines[number - 1].strip()) for number in numbers]
    if not rows or len(rows[0]) != 2:
        raise InputError("is not a table of depth_m and speed_m_s", path)
    return Table(path, ["depthm", "speedms"], rows, numbers)


def read_sound_speed(path: Path) -> SoundSpeed:
    lines = read_text(path).split("\n")
    table = find_table(path, lines, "speed_m_s")
    if table is None or not table.has("depth_m") or not table.rows:
        table = _two_columns(path, lines)
    depth_m = table.numbers("depth_m", within=(0, 12_000), hint="give metres, positive down")
    speed_m_s = table.numbers("speed_m_s", within=PLAUSIBLE_M_S, hint="give metres a second")
    depths_m, group = np.unique(depth_m, return_inverse=True)
    speeds_m_s = np.bincount(group, speed_m_s) / np.bincount(group)
    if depths_m[0] > 0:
        depths_m, speeds_m_s = np.insert(depths_m, 0, 0), np.insert(speeds_m_s, 0, speeds_m_s[0])
    return SoundSpeed(depths_m, speeds_m_s)
