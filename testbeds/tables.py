"""Reads and writes the commands' tables with none of the product's own code."""

import csv
import json
from pathlib import Path

import numpy as np
import pyproj


def rows(path):
    with Path(path).open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def by(path, key):
    return {row[key]: row for row in rows(path)}


def column(table, name):
    return np.array([float(row[name] or "nan") for row in table])


def summary(folder, name="summary.json"):
    return json.loads((Path(folder) / name).read_text())


def write_csv(path, **columns):
    with path.open("w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(columns)
        writer.writerows(zip(*np.broadcast_arrays(*columns.values()), strict=True))
    return path


def apart_m(row, latitude, longitude):
    geod = pyproj.Geod(ellps="WGS84")
    return geod.inv(float(row["longitude"]), float(row["latitude"]), float(longitude), float(latitude))[2]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
