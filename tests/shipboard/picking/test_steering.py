"""The options that steer the picker, each on a gather where the picker would go wrong without it."""

from dataclasses import replace

import numpy as np
import pytest

from shipboard.formats.traces._segy_writer import write_segy
from testbeds import records
from testbeds.tables import column, rows, write_csv


@pytest.fixture
def two_arrivals(tmp_path):
    """A gather with a 30 Hz arrival at 7 km/s, and the wanted one of 6 Hz behind it at 4 km/s."""
    offset_m = np.linspace(8000, 11_000, 60)
    wanted_s = 0.5 + offset_m / 4000
    early = np.gradient(records.wavelets(offset_m / 7000, 200, 1000, 30, 0.5), axis=1)  # with no low frequencies
    samples = 12 * early + 15 * records.wavelets(wanted_s, 200, 1000, 6, 0.1)
    samples += np.random.default_rng(0).normal(size=samples.shape)
    write_segy(tmp_path / "S1.segy", records.gather_of(samples, 200, offset_m))
    return tmp_path / "S1.segy", wanted_s


def share_on(obsdeck, path, onset_s, *options):
    obsdeck("pick", path, *options, "--no-figures", "--out", out := path.parent / "out/picks.csv")
    picks = rows(out)
    return np.sum(np.abs(column(picks, "time_s") - onset_s[column(picks, "trace").astype(int)]) < 0.04) / len(onset_s)


@pytest.mark.parametrize(
    "options", [("--band", 2, 9), ("--window", 0.1, 1.5, "--reduce", 4000), ("--velocities", 2000, 5000)]
)
def test_limits_hide_an_earlier_arrival(obsdeck, two_arrivals, options):
    assert share_on(obsdeck, *two_arrivals) == 0
    assert share_on(obsdeck, *two_arrivals, *options) > 0.9


def test_a_few_picks_guide_the_traces_between_them(obsdeck, tmp_path):
    offset_m = np.linspace(8000, 11_000, 60)
    onset_s = 0.5 + offset_m / 4000
    samples = 8 * records.wavelets(onset_s, 200, 1000, 10) + np.random.default_rng(0).normal(size=(60, 1000))
    write_segy(path := tmp_path / "S1.segy", records.gather_of(samples, 200, offset_m))
    for wrong_by_s, expected in ((0.03, 1), (1.0, 0.5)):  # a wrong guide leaves only the traces beyond its end
        guide = write_csv(
            tmp_path / "few.csv", shot=[1, 30], station="S1", phase="P", time_s=onset_s[[0, 29]] + wrong_by_s
        )
        assert share_on(obsdeck, path, onset_s, "--guide", guide) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("vp_m_s", "least", "most"), [(5000, 0.8, 1), (2500, 0, 0.3)])
def test_a_profile_guides_by_the_times_that_it_predicts(obsdeck, tmp_path, vp_m_s, least, most):
    gather, onsets_s = records.airgun(np.random.default_rng(0), 100)
    write_segy(path := tmp_path / "S1.segy", gather)
    headers = gather.headers
    tables = {
        "--stations": write_csv(tmp_path / "stations.csv", station=["S1"], x_m=0, y_m=0, depth_m=2000),
        "--shots": write_csv(tmp_path / "shots.csv", shot=headers.shot, x_m=headers.offset_m, y_m=0, depth_m=9),
        "--guide": write_csv(tmp_path / "profile.csv", depth_m=[0, 3000], vp_m_s=[vp_m_s, vp_m_s + 10]),
    }
    options = [word for pair in tables.items() for word in pair]
    assert least <= share_on(obsdeck, path, onsets_s["P"], *options, "--sound-speed", 1490) <= most
    assert "needs --stations" in obsdeck("pick", path, *options[4:], "--out", tmp_path / "p.csv", status=2).err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--band", 500, 600), "under 100 Hz"),
        (("--window", 2, 1), "earlier and a later"),
        (("--velocities", 6, 8), "--velocities"),
        (("--reduce", 6000), "takes --reduced"),
        (("--guide-width", 0.1), "only with --guide"),
        (("--mix", 4), "odd number"),
        (("--deconvolve", 3, 9), "shorter than"),
        (("--mute-previous",), "give --receiver-depth"),
    ],
)
def test_steering_that_cannot_work_is_refused(obsdeck, two_arrivals, tmp_path, options, message):
    assert message in obsdeck("pick", two_arrivals[0], *options, "--out", tmp_path / "out/p.csv", status=2).err
    assert not (tmp_path / "out").exists()


def test_enhancement_keeps_the_onsets_and_makes_no_picks_of_noise(obsdeck, tmp_path):
    random = np.random.default_rng(0)
    gather, onsets_s = records.airgun(random)
    options = "--deconvolve", 0.08, 0.3, "--agc", 2, "--mix", 5
    write_segy(path := tmp_path / "S1.segy", gather)
    assert share_on(obsdeck, path, onsets_s["P"], *options) > 0.8
    write_segy(path, replace(gather, samples=random.normal(size=gather.samples.shape).astype(np.float32)))
    obsdeck("pick", path, *options, "--out", tmp_path / "noise.csv")
    assert len(rows(tmp_path / "noise.csv")) <= 2
