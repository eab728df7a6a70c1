"""Streamer lines with known answers, for tests and benchmarks."""

import numpy as np
import segyio
from scipy import signal

import shipboard
from shipboard.experiment._axis import Line
from shipboard.experiment._frame import Frame
from shipboard.experiment._streamer_line import TimeAxis, Track
from shipboard.formats.traces._streamer_writer import line_writer
from shipboard.forward._elastic import ElasticProfile, usual_density_kg_m3
from shipboard.forward._reflectivity import Water, wavefield
from testbeds.tables import rms

TRACK = Track(Frame(), Line(np.array([500.0, 200.0]), np.array([0.6, 0.8])))
THESIS_WATER_M = 2800
THESIS_BASE_S = 2 * (THESIS_WATER_M / 1500 + 100 / 2400 + 165 / 2600 * np.log(5000 / 2400))


def thesis_crust(base_m_s=5000):
    """Chapter 5's single gradient, with Poisson's ratios of 0.48 and 0.3."""
    vp_m_s = np.array([2400, 2400, 5000, 5000, base_m_s], float)
    qp = np.array([25, 25, 25, 500, 500.0])
    vs_m_s = vp_m_s / np.array([5.1, 5.1, 1.87, 1.87, 1.87])
    return ElasticProfile(np.array([0, 100, 265, 266, 1500.0]), vp_m_s, vs_m_s, usual_density_kg_m3(vp_m_s), qp, qp / 2)


def ricker(time_s, hz=20):
    return (1 - 2 * (np.pi * hz * time_s) ** 2) * np.exp(-((np.pi * hz * time_s) ** 2))


def write_line(path, gather_at, shot_m, offset_m, times, towed_m=7.5):
    with line_writer(path, "shots", TRACK, times) as writer:
        for number, along_m in enumerate(shot_m, 1):
            fields = {"record": number, "channel": np.arange(len(offset_m)) + 1, "offset": offset_m}
            fields |= {"source_depth": 100 * towed_m, "elevation": -100 * towed_m}
            writer.write(gather_at(along_m), along_m + 0 * offset_m, along_m - offset_m, **fields)
    return path


def read(path):
    """By segyio: samples, times, and a function that gives a header field."""
    with segyio.open(path, ignore_geometry=True) as file:
        names = "offset", "CDP", "SourceX", "SourceY", "GroupX", "SourceGroupScalar"
        fields = {name: file.attributes(getattr(segyio.TraceField, name))[:] for name in names}
        return file.trace.raw[:], file.samples / 1000, fields


def pressure(crust, offset_m, height_m, band_hz, times, depth_m=None):
    heights = 0 * offset_m + height_m, 0 * offset_m + height_m
    timing = 1 / times.interval_s, times.count, times.start_s
    return wavefield(crust, Water(1500, depth_m), offset_m, *heights, band_hz, *timing, False).pressure


def thesis_line(path, top_hz=30):
    offset_m = np.arange(275, 4251, 25.0)
    times = TimeAxis(3.5, 0.004, 400)
    gather = pressure(thesis_crust(), offset_m, THESIS_WATER_M - 7.5, (5, top_hz), times, THESIS_WATER_M)
    return write_line(path, lambda _: gather, 50.0 * np.arange(60), offset_m, times)


def diffractor_line(path, at_m=1000.0, depth_m=900.0):
    """Under a flat seafloor at 450 m, in rock as slow as the water."""
    offset_m = np.arange(100, 900, 25.0)
    times = TimeAxis(0.4, 0.004, 400)

    def gather(shot_m):
        path_m = np.hypot(shot_m - at_m, depth_m) + np.hypot(shot_m - offset_m - at_m, depth_m)
        return sum(ricker(times.time_s - own_m[:, None] / 1500) for own_m in (path_m, np.hypot(offset_m, 900)))

    return write_line(path, gather, 25.0 * np.arange(100), offset_m, times, 0)


def summit(samples):
    """The trace and sample of the envelope's peak."""
    return np.unravel_index(np.abs(signal.hilbert(samples)).argmax(), samples.shape)


def redatumed_correlations(folder, method, datum_m=2394.0, water_m=2600.0):
    """Offsets, and each first arrival's correlation with a line source simulated at the datum.

    The streamer is the paper's. The line source is a sum of point sources across the line.
    """
    crust = thesis_crust(6300)
    band_hz = (3, 15)
    times = TimeAxis(3.0, 0.008, 256)
    if not (path := folder / "line.sgy").exists():
        offset_m = 200 + 12.5 * np.arange(468)
        gather = pressure(crust, offset_m, water_m - 7.5, band_hz, times)
        write_line(folder / "raw.sgy", lambda _: gather, 37.5 * np.arange(150), offset_m, times)
        shipboard.prepare_streamer(folder / "raw.sgy", out=folder / "prepared", band_hz=(1, 40))
        (folder / "prepared/prepared.sgy").rename(path)
    options = {"method": method, "datum_m": datum_m, "offsets_m": (2000, 4000), "spacing_m": 1000}
    summary = shipboard.redatum_streamer(path, out=folder / method, **options)
    gathers = [read(own) for own in sorted((folder / method / "gathers").iterdir())]
    found, time_s, fields = max(gathers, key=lambda own: len(own[0]))
    offset_m = np.abs(fields["offset"])
    range_m = np.arange(1900, 9000, 10.0)
    points = pressure(crust, range_m, water_m - datum_m, band_hz, TimeAxis(0, 0.008, len(time_s)))
    nearest = np.round((np.hypot(offset_m[:, None], np.arange(5, 8000, 10)) - 1900) / 10).astype(int)
    direct = np.array([2 * 10 * points[rows].sum(axis=0) for rows in nearest])
    early = np.abs(direct) * (time_s < 0.65 + offset_m[:, None] / 5000)
    onset_s = time_s[(early > 0.1 * early.max(axis=1, keepdims=True)).argmax(axis=1)]
    a, b = (own * (np.abs(time_s - onset_s[:, None] - 0.1) < 0.2) for own in (found, direct))
    sizes = np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=1)
    return offset_m, (a * b).sum(axis=1) / sizes[0] / sizes[1], sizes[0] / sizes[1], summary


def radon_scores(folder):
    """How far a multiple that crosses a primary is lowered, in dB, and the primary's change as a share of it."""
    offset_m = np.arange(100, 3100, 50.0)
    times = TimeAxis(1.0, 0.004, 400)
    curve = (offset_m[:, None] / offset_m.max()) ** 2
    primary = (1 - 0.5 * curve) * ricker(times.time_s - 1.6)
    multiple = ricker(times.time_s - 1.5 - 0.3 * curve)
    with line_writer(folder / "cmp.sgy", "cmp gathers", None, times) as writer:
        writer.write(primary + multiple, offset_m, offset_m, cmp=1, offset=offset_m)
    shipboard.radon_streamer(folder / "cmp.sgy", out=folder / "radon")
    error = read(folder / "radon/primaries.sgy")[0] - primary
    on_primary = error * (np.abs(times.time_s - 1.6) < 0.05)
    return 20 * np.log10(rms(multiple) / rms(error)), rms(on_primary) / rms(primary)


def gulf_gather(data):
    with segyio.su.open(data / "cmp-gather/gom_cdp_nmo.su", ignore_geometry=True, endian="big") as file:
        return file.trace.raw[:]
