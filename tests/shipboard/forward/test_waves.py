"""Finite differences against closed forms and the reflectivity method."""

from functools import cache

import numpy as np
import pytest
from scipy import fft, special

import shipboard
from shipboard.formats.models._profile_table import read_profile
from shipboard.forward._reflectivity import Water, source_spectrum, wavefield
from shipboard.forward.waves._medium import medium_of
from shipboard.forward.waves._mesh import Mesh
from shipboard.forward.waves._solver import Points, Run
from testbeds.channels import Uniform
from testbeds.streamer_lines import read
from testbeds.tables import rms, write_csv

BAND_HZ, FLOOR_M = (3, 12), 400.0
SHOT_M, SHOT_DEPTH_M = np.array([311.3, 804.9, 1500.2]), np.array([203.7, 9.0, 351.1])
ROCK = {"depth_m": [0, 153, 153, 300], "vp_m_s": [2600, 2600, 4500, 4500], "vs_m_s": [1300, 1300, 2500, 2500]}
ROCK |= {"density_kg_m3": [2200, 2200, 2600, 2600], "qp": 1e9}


def survey(folder, shots=slice(None), **rock):
    placed = {"shot": np.arange(3)[shots] + 1, "x_m": SHOT_M[shots], "depth_m": SHOT_DEPTH_M[shots]}
    return {
        "stations": write_csv(folder / "stations.csv", station=["A"], x_m=0, y_m=0, depth_m=FLOOR_M),
        "shots": write_csv(folder / "shots.csv", **placed, y_m=0),
        "profile": write_csv(folder / "profile.csv", **rock or ROCK),
    }


def flags(keywords):
    return [word for name, value in keywords.items() for word in (f"--{name}", value)]


def errors(folder, channel, exact):
    """Each trace's, as a share of it. `exact` is given the times."""
    samples, time_s, _ = read(next(folder.glob(f"A.?{channel}.segy")))
    samples, time_s = samples[:, time_s > -1e-9], time_s[time_s > -1e-9]
    wanted = exact(time_s)
    return np.linalg.norm(samples - wanted, axis=1) / np.linalg.norm(wanted, axis=1)


def in_water(time_s, free_surface, vertical, shots):
    omega, found = 2 * np.pi * fft.rfftfreq(4096, time_s[1] - time_s[0])[1:], 0
    for sign in (1, -1)[: 1 + free_surface]:
        down_m = (FLOOR_M - sign * SHOT_DEPTH_M[shots])[:, None]
        slant_m = np.hypot(SHOT_M[shots, None], down_m)
        factor = 1j * down_m / slant_m / 1030 / 1500 if vertical else 1
        found += sign * -1j * np.pi * special.hankel2(int(vertical), omega * slant_m / 1500) * factor
    spectra = np.pad(found * source_spectrum(BAND_HZ, omega), ((0, 0), (1, 0)))
    return fft.irfft(spectra)[:, : len(time_s)] / (time_s[1] - time_s[0])


@pytest.mark.parametrize(
    ("options", "shots"),
    [("--acoustic", slice(None)), ("--no-free-surface", slice(None)), ("--free-surface", slice(1, 2))],
    ids=["acoustic", "absorbing top", "from the shot"],
)
def test_water_matches_the_closed_form(tmp_path, obsdeck, options, shots):
    given = flags(survey(tmp_path, shots, depth_m=[0], vp_m_s=1500, vs_m_s=0, density_kg_m3=1030))
    obsdeck("model", "waves", *given, options, "--band", *BAND_HZ, "--noise", 0, "--out", tmp_path / "out")
    for channel in ("DH", "HZ"):
        surface, vertical = options != "--no-free-surface", channel == "HZ"
        found = errors(tmp_path / "out", channel, lambda time_s: in_water(time_s, surface, vertical, shots))  # noqa: B023
        assert found.max() < 0.02


@cache
def layered(profile, interval_s, count):
    """Pressure and vertical velocity. The correction to a line source is exact: a sum of point sources across the line.
    The band is doubled and filtered back, because the reflectivity method cuts its pulse off above the band."""
    across_m, wide_hz = np.arange(5.0, 9000, 10), (BAND_HZ[0], 2 * BAND_HZ[1])
    range_m = np.hypot(SHOT_M[:, None], across_m).ravel()
    ends_m = (FLOOR_M - SHOT_DEPTH_M).repeat(len(across_m)), 0 * range_m
    points = wavefield(read_profile(profile)[0], Water(1500, FLOOR_M), range_m, *ends_m, wide_hz, 1 / interval_s, count)
    lines = 20 * np.array([points.pressure, points.vertical]).reshape(2, 3, len(across_m), -1).sum(axis=2)
    omega = 2 * np.pi * fft.rfftfreq(1024, interval_s) + 1e-6
    return fft.irfft(fft.rfft(lines, 1024) * source_spectrum(BAND_HZ, omega) / source_spectrum(wide_hz, omega))[
        ..., :count
    ]


@pytest.fixture(scope="module")
def over_rock(tmp_path_factory):
    return survey(tmp_path_factory.mktemp("rock"))


@pytest.mark.parametrize(("cells", "traces"), [(None, 3), (80.2, 2)], ids=["default", "seafloor anywhere in its cell"])
def test_water_over_rock_matches_reflectivity(over_rock, tmp_path, cells, traces):
    """The third trace is mostly a Scholte wave, which needs the seafloor half way between two rows of nodes."""
    shipboard.model_waves(**over_rock, band_hz=BAND_HZ, spacing_m=cells and FLOOR_M / cells, noise=0, out=tmp_path)
    for k, channel in enumerate(("DH", "HZ")):
        found = errors(tmp_path, channel, lambda at_s: layered(over_rock["profile"], round(at_s[1], 9), len(at_s))[k])  # noqa: B023
        assert found[:traces].max() < 0.05


def sloping_run(steps):
    mesh = Mesh((0, 0), (500, 72), 10, 0.0013, True, 4000, 15)

    earth = Uniform(lambda x_m: 200 + 0.04 * x_m, 4000, 1800, 2500)
    drive = np.zeros((steps, 2))
    drive[:200] = np.diff(np.exp(-(np.linspace(-4, 4, 202) ** 2)), 2)[:, None]
    receivers = Points(np.column_stack([np.arange(400, 4600, 35.0), np.full(120, 190)]))
    return Run(mesh, medium_of(earth, mesh, True), Points(np.array([[900, 150.0], [4000, 300]])), drive, receivers, 5)


def test_threads_change_nothing():
    one, three = sloping_run(800).finish(1), sloping_run(800).finish(3)
    assert rms(one - three) < 1e-6 * rms(one)


@pytest.mark.long
def test_a_long_run_dies_away():
    traces = sloping_run(20_000).finish()
    assert rms(traces[:, -200:]) < 0.01 * rms(traces[:, :200])


@pytest.mark.parametrize(("option", "value", "fault"), [("--spacing", 40, "disperse"), ("--step", 0.003, "unstable")])
def test_a_bad_grid_is_refused_and_the_advice_works(tmp_path, obsdeck, option, value, fault):
    words = "model", "waves", *flags(survey(tmp_path)), "--band", *BAND_HZ, "--length", 0.5, "--out", tmp_path / "out"
    refusal = obsdeck(*words, option, value, status=2).err
    assert fault in refusal and not (tmp_path / "out").exists()
    obsdeck(*words, option, refusal.split(f"give {option} ")[1].split()[0])
    samples = read(next((tmp_path / "out").glob("A.?DH.segy")))[0]
    assert 0 < np.abs(samples).max() < 10


def test_a_survey_off_one_line_is_refused(tmp_path, obsdeck):
    given = survey(tmp_path)
    write_csv(given["shots"], shot=[1, 2, 3], x_m=[500, 0, -500], y_m=[0, 800, 0], depth_m=10)
    assert "one line" in obsdeck("model", "waves", *flags(given), "--out", tmp_path / "out", status=2).err
