import numpy as np
import pytest
import segyio
from disba import PhaseDispersion
from scipy import signal

import shipboard
from shipboard.forward._elastic import ElasticProfile
from shipboard.forward._reflectivity import Water, source_spectrum, wavefield
from testbeds.crusts import line_crust, shell_times, write_line_profile
from testbeds.tables import column, rows, summary, write_csv


def rock(depth_m, vp_m_s, vs_m_s, density, q=1e6):
    return ElasticProfile(*np.array(np.broadcast_arrays(depth_m, vp_m_s, vs_m_s, density, q, q), float))


def pulses(images, count, band_hz=(10, 80), rate_hz=600):
    """Spherical waves of the given strengths and path lengths."""
    omega = 2 * np.pi * np.fft.rfftfreq(8 * count, 1 / rate_hz)
    spectrum = sum(size * np.exp(-1j * omega * path_m / 1500) / path_m for size, path_m in images)
    return np.fft.irfft(spectrum * source_spectrum(band_hz, omega))[:count] * rate_hz


def below(traces, hz=60, rate_hz=600):
    return signal.sosfiltfilt(signal.butter(8, hz, fs=rate_hz, output="sos"), traces)


def test_direct_reflected_and_multiple_waves_match_their_images():
    """A floor that differs from the water only in density reflects the same at every angle."""
    range_m, source_m, receiver_m, depth_m, share = np.array([0.0, 150, 600]), 120, 40, 400, 0.4
    floor = rock([0], 1500, 0, 1030 * (1 + share) / (1 - share))
    found = wavefield(
        floor, Water(1500, depth_m), range_m, np.full(3, source_m), np.full(3, receiver_m), (10, 80), 600, 600
    )
    paths = (
        (1, source_m - receiver_m),
        (share, source_m + receiver_m),
        (-1, 2 * depth_m - source_m - receiver_m),
        (-share, 2 * depth_m - source_m + receiver_m),
    )
    for x_m, trace in zip(range_m, found.pressure, strict=True):
        true = pulses(
            [(size * (-share) ** n, np.hypot(x_m, z_m + 2 * n * depth_m)) for size, z_m in paths for n in range(3)], 600
        )
        assert np.abs(below(trace - true))[:560].max() < 0.005 * np.abs(below(true)).max()


@pytest.mark.parametrize("angle_deg", [0, 10])
def test_an_elastic_seafloor_reflects_as_the_plane_wave_formula_says(angle_deg):
    p, (vp, vs, density) = np.sin(np.radians(angle_deg)) / 1500, (3000, 1500, 2400)
    water, for_p, for_s = (
        rho * v / np.sqrt(1 - (p * v) ** 2) for rho, v in ((1030, 1500), (density, vp), (density, vs))
    )
    solid = for_p * np.cos(twice := 2 * np.arcsin(p * vs)) ** 2 + for_s * np.sin(twice) ** 2
    range_m = np.array([1000 * np.tan(np.radians(angle_deg))])
    found = wavefield(rock([0], vp, vs, density), Water(), range_m, np.array([1000]), np.array([0]), (10, 80), 600, 500)
    incident = below(pulses([(1, np.hypot(range_m[0], 1000))], 500))
    reflection = (solid - water) / (solid + water)
    assert below(found.pressure[0]) == pytest.approx((1 + reflection) * incident, abs=0.02 * incident.max())
    assert below(found.vertical[0]) * water == pytest.approx((reflection - 1) * incident, abs=0.02 * incident.max())


@pytest.mark.long
def test_the_scholte_wave_has_disbas_speed():
    crust, range_m = (
        rock([0, 150, 150], [2200, 2200, 4500], [450, 450, 2300], [2200, 2200, 2600], 200),
        np.arange(400.0, 1600, 30),
    )
    waves = wavefield(crust, Water(1500, 2500), range_m, 0 * range_m + 2, 0 * range_m, (1, 6), 40, 240).vertical
    time_s, speeds_m_s = np.arange(240) / 40, np.arange(350, 480, 0.2)
    for hz in (3.0, 4.0, 5.0):
        spectrum = waves @ np.exp(-2j * np.pi * hz * time_s) * np.sqrt(range_m) * np.hanning(len(range_m))
        speed_m_s = speeds_m_s[np.abs(np.exp(2j * np.pi * hz * range_m / speeds_m_s[:, None]) @ spectrum).argmax()]
        peer = PhaseDispersion([2.5, 0.15, 10], [1.5, 2.2, 4.5], [0, 0.45, 2.3], [1.03, 2.2, 2.6], dc=0.0005)
        assert speed_m_s == pytest.approx(1000 * peer(np.array([1 / hz])).velocity[0], rel=0.01)


@pytest.fixture(scope="module")
def line_0s(tmp_path_factory):
    folder = tmp_path_factory.mktemp("0S")
    shipboard.model_reflectivity(profile=write_line_profile(folder / "0S.csv"), source_height_m=5, out=folder)
    shipboard.pick(folder / "SYN.GDH.segy", out=folder / "picks/picks.csv", figures=False)
    return folder


def test_line_0s_has_the_thesis_branches_and_multiples(line_0s):
    with segyio.open(line_0s / "SYN.GDH.segy", ignore_geometry=True) as file:
        traces, time_s, range_m = (
            file.trace.raw[:],
            file.samples[0] / 1000 + np.arange(len(file.samples)) / 1200,
            np.linspace(50, 1900, 42),
        )
    picked_s = column(rows(line_0s / "picks/picks.csv"), "time_s")
    for near_m, far_m, speed_m_s in ((0, 200, 2400), (200, 420, 4200), (420, 2000, 5100)):
        own = (range_m > near_m) & (range_m < far_m)
        assert 1 / np.polyfit(range_m[own], picked_s[own], 1)[0] == pytest.approx(speed_m_s, rel=0.1)
    assert picked_s[5:] == pytest.approx(shell_times(line_crust("0S"), range_m, 5)[0][5:], abs=0.002)
    for bounces in (1, 2, 3):  # at 1.9 km, each stands above what comes just before it
        due_s = (bounces + 1) * shell_times(line_crust("0S"), range_m[-1:] / (bounces + 1))[0][0] + 5 / 1560
        envelope = np.abs(signal.hilbert(np.diff(traces[-1], append=0)))
        before, during = (
            envelope[(time_s > due_s + first) & (time_s < due_s + last)] for first, last in ((-0.02, -0.004), (0, 0.02))
        )
        assert during.max() > 1.3 * before.mean()


def test_the_first_arrival_keeps_its_high_frequencies():
    """S waves die in the lavas long before P waves do, which must not hide the crust beneath."""
    depth_m, vp_m_s = line_crust("0S")
    crust = rock(depth_m, vp_m_s, np.where(vp_m_s < 3000, 0.2, 0.53) * vp_m_s, 2500, np.where(depth_m < 100, 10, 500))
    trace = wavefield(
        crust, Water(), np.array([800.0]), np.array([5.0]), np.array([0.0]), (20, 200), 1200, 330, slow_waves=False
    ).pressure[0]
    assert np.abs(trace[:240]).max() < 0.003 * np.abs(trace).max()


@pytest.mark.long
def test_q_comes_back_from_the_waveforms_alone(obsdeck, line_0s):
    tables = (
        "--stations",
        line_0s / "stations.csv",
        "--shots",
        line_0s / "shots.csv",
        "--picks",
        line_0s / "picks/picks.csv",
    )
    obsdeck("invert", "q", line_0s / "SYN.GDH.segy", *tables, "--out", line_0s / "q")
    upper, lower = summary(line_0s / "q")["layers"]
    assert upper["q"] == pytest.approx(25, rel=0.25)
    assert 70 < lower["q_low"] < 500


def test_synthetics_go_beside_data(obsdeck, line_0s, tmp_path):
    misfits_db = []
    for profile in (
        line_0s / "0S.csv",
        write_csv(tmp_path / "step.csv", depth_m=[0, 70, 70], vp_m_s=[2330, 2330, 5100]),
    ):
        ran = obsdeck(
            "model",
            "reflectivity",
            "--profile",
            profile,
            "--data",
            line_0s / "SYN.GDH.segy",
            "--band",
            20,
            100,
            "--out",
            tmp_path / "out",
        )
        misfits_db.append(summary(tmp_path / "out")["amplitude_misfit_db"])
    assert misfits_db[0] < 0.6 * misfits_db[1]
    assert "has no vs_m_s, qp" in ran.err


def test_too_much_work_is_refused(obsdeck, line_0s, tmp_path):
    options = "--ranges", 100, 50_000, 10, "--band", 10, 500, "--out", tmp_path / "out"
    assert (
        "too much to compute"
        in obsdeck("model", "reflectivity", "--profile", line_0s / "0S.csv", *options, status=2).err
    )
