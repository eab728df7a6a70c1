"""Waveform inversion, here and on a cluster."""

import os
import signal
from unittest import mock

import numpy as np
import pytest
import xarray
from scipy import ndimage

import shipboard
from shipboard.formats.models._model_file import read_model
from shipboard.forward.waves._adjoint import with_gradient
from shipboard.waveform import _checkpoints
from shipboard.waveform._inversion import Inversion
from shipboard.waveform._porosity import log_permeability, porosity_percent
from shipboard.waveform._stage import Stage
from testbeds import streamer_lines as lines
from testbeds.channels import SMALL
from testbeds.tables import rms, summary, write_csv
from tests.shipboard.forward.test_waves import flags

QUICK = {"iterations": 2, "band_hz": (2.5, 4.5), "offsets_m": (1800, 2600)}


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    return SMALL.write(tmp_path_factory.mktemp("channel"), components=("pressure", "vertical"))


@pytest.fixture(scope="module")
def quick(given, tmp_path_factory):
    shipboard.invert_waveform(**given, **QUICK, out=(out := tmp_path_factory.mktemp("quick")))
    return vp_of(out)


def vp_of(folder):
    return read_model(folder / "model.nc").model.vp_m_s


def set_up(given, folder, **options):
    """The inversion, before it runs."""
    with mock.patch.object(Inversion, "run", autospec=True, side_effect=EOFError) as run, pytest.raises(EOFError):
        shipboard.invert_waveform(**given, **QUICK | options, out=folder)
    return run.call_args.args[0]


@pytest.mark.parametrize("options", [{}, {"acoustic": True, "component": "vertical"}], ids=["elastic", "acoustic"])
@pytest.mark.parametrize("by_delay", [True, False], ids=["delay", "waveform"])
def test_taylor(given, tmp_path, by_delay, options, monkeypatch):
    """The gradient leaves out the absorbing layers, which hold up to 1% of it. Here they are moved out of reach."""
    monkeypatch.setattr("shipboard.forward.waves._mesh._CLEAR", 25)
    inversion = set_up(given, tmp_path, **options)
    fit, vp_m_s = inversion._fit(4.5, True), inversion.model.vp_m_s
    step = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=vp_m_s.shape), (4, 0, 3))
    step /= np.abs(step).max()
    value, gradient = fit.stage.misfit(vp_m_s, fit.wavelet, by_delay)
    sizes, slope = np.array([0.04, 0.02, 0.01, -0.01]), (gradient * step).sum()
    changes = (
        np.array([fit.stage.misfit(vp_m_s * np.exp(size * step), fit.wavelet, by_delay)[0] for size in sizes]) - value
    )
    left = np.abs(changes - sizes * slope)
    assert np.log2(left[:2] / left[1:3]) == pytest.approx([2, 2], abs=0.15)
    assert (changes[2] - changes[3]) / 0.02 == pytest.approx(slope, rel=0.002)


def test_checkpoints_give_the_same_gradient(given, tmp_path):
    stage = (inversion := set_up(given, tmp_path))._fit(4.5, True).stage
    shot = next(stage._shots(inversion.model.vp_m_s))
    kept, recomputed = (with_gradient(shot, lambda traces: (0, traces), room)[1] for room in (1e9, 0))
    assert kept.any() and np.array_equal(kept, recomputed)


def test_a_channel_is_recovered(given, tmp_path, obsdeck, figures):
    tables = flags({name: given[name] for name in ("stations", "shots", "profile")})
    obsdeck("invert", "waveform", given["gathers"], *tables, "--sound-speed", 1500, "--porosity", "--out", tmp_path)
    found, scores = summary(tmp_path), SMALL.scores(tmp_path / "model.nc")
    assert scores["recovered"] > 0.6 and abs(scores["misplaced_m"]) < 150
    assert found["delay_rms_s"] < 0.012 and found["variance_reduction"] > 0.45
    (warning,) = found["warnings"]
    assert f"--wavelet {given['gathers']}/wavelet.csv" in warning and not (tmp_path / ".resume").exists()
    grid = xarray.load_dataset(tmp_path / "model.nc")
    known = (grid.covered == 1) & (grid.vp_m_s >= 3500) & (grid.vp_m_s <= 6000)
    assert known.any() and all(
        (grid[name].notnull() == known).all() for name in ("porosity_percent", "log10_permeability")
    )
    assert "Carlson" in grid.log10_permeability.long_name and "porosity.png" in found["figures"]


def test_porosity_and_permeability_are_near_the_published_ones():
    """Marjanović and others (2017) at 4500 m/s, and Hole 504B, whose logs give 12 to 14% and 7 to 10%."""
    assert 2.5 < porosity_percent(np.array(4500.0)) < 14
    assert log_permeability(np.array(4500.0)) == pytest.approx(-13.2, abs=0.1)
    assert porosity_percent(np.array([4200.0, 5200])) == pytest.approx([13, 8.5], abs=3.5)
    assert np.isnan([relation(np.array([2200.0, 6800])) for relation in (porosity_percent, log_permeability)]).all()


def test_a_wavelet_is_given_its_ghost(given, tmp_path):
    """The ghost is planted in the wavelet's table, by a whole number of samples."""
    table = np.loadtxt(given["gathers"] / "wavelet.csv", delimiter=",", skiprows=1)
    ghosted = table[:, 1] - np.pad(table[:, 1], (2, 0))[:-2]
    planted = write_csv(tmp_path / "ghosted.csv", time_s=table[:, 0], amplitude=ghosted)
    depth_m, omega = table[2, 0] * 1500 / 2 / np.cos(np.arcsin(0.3)), 2 * np.pi * np.arange(2.0, 9)
    a = set_up(given, tmp_path / "a", wavelet=planted).plan.wavelet.spectrum(omega)
    b = set_up(given, tmp_path / "b", wavelet=given["gathers"] / "wavelet.csv", ghosts_m=[depth_m]).plan.wavelet
    assert a / a[0] == pytest.approx(b.spectrum(omega) / b.spectrum(omega)[0], rel=0.01)


def test_a_far_start_warns_of_cycle_skipping(given, tmp_path):
    start = write_csv(tmp_path / "slow.csv", depth_m=[0, 300, 1500], vp_m_s=[1900, 3300, 4200])
    options = {"misfit": "waveform", "iterations": 1, "offsets_m": (2500, 3000), "profile": start, "sound_speed": 1500}
    assert "Cycle skipping" in shipboard.invert_waveform(**given | QUICK | options, out=tmp_path / "out")["warnings"][0]


def after_answers(count, act):
    """Acts once, as the inversion saves that many answers."""
    write, saved = _checkpoints.write_whole, []

    def counting(path, content):
        write(path, content)
        saved.append(path)
        if len(saved) == count:
            act()

    return mock.patch.object(_checkpoints, "write_whole", counting)


def test_a_stopped_run_resumes(given, quick, tmp_path):
    with after_answers(7, mock.Mock(side_effect=KeyboardInterrupt)), pytest.raises(KeyboardInterrupt):
        shipboard.invert_waveform(**given, **QUICK, out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [".resume"]
    next((tmp_path / ".resume").iterdir()).write_bytes(b"torn")
    assert shipboard.invert_waveform(**given, **QUICK, out=tmp_path)["resumed_evaluations"] == 6
    assert np.array_equal(vp_of(tmp_path), quick)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--misfit phase", "--misfit"),
        ("--ghost 7.5", "--wavelet"),
        ("--band 2 900", "sampling"),
        ("--offsets 9000 9900", "leaves no trace"),
        ("--spacing 200", "would disperse"),
        ("--scheduler nowhere://x", "--scheduler"),
    ],
)
def test_what_cannot_be_done_is_refused(given, tmp_path, obsdeck, words, cause):
    tables = flags({name: given[name] for name in ("stations", "shots", "profile")})
    ran = obsdeck("invert", "waveform", given["gathers"], *tables, *words.split(), "--out", tmp_path / "out", status=2)
    assert cause in ran.err and not (tmp_path / "out").exists()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_a_cluster_gives_the_same_models_though_a_worker_is_killed(given, quick, tmp_path):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        remote, pids = {"scheduler": cluster.scheduler_address}, list(client.run(os.getpid).values())
        victim, sent = pids[0], []

        def shots(stage, vp_m_s, made=Stage._shots):
            for shot in made(stage, vp_m_s):
                yield shot
                sent.append(None)
                if len(sent) == 40:  # in the middle of a gradient
                    os.kill(victim, signal.SIGKILL)

        with mock.patch.object(Stage, "_shots", shots):
            shipboard.invert_waveform(**given, **QUICK, **remote, out=tmp_path / "waveform")
        assert len(sent) > 40 and victim not in client.run(os.getpid).values()
        assert np.array_equal(vp_of(tmp_path / "waveform"), quick)
        tables = {
            "stations": given["stations"],
            "shots": given["shots"],
            "picks": tmp_path / "waveform/picks/picks.csv",
        }
        line, images = lines.diffractor_line(tmp_path / "line.sgy"), []
        for name, where in (("here", {}), ("there", remote)):
            shipboard.invert_tomo(**tables, **where, profile=given["profile"], out=tmp_path / name)
            shipboard.migrate_streamer(line, **where, velocity=1500, cut_s=0, out=tmp_path / name)
            images.append(lines.read(tmp_path / name / "image.sgy")[0])
    assert np.array_equal(vp_of(tmp_path / "here"), vp_of(tmp_path / "there"))
    assert rms(images[0]) > 0 and np.array_equal(*images)
