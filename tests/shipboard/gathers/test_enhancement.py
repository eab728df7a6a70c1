"""Each enhancement against a record that was made with what it is to take off, and the sections that show them."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import signal

from obsdeck.basics._time import SECOND
from shipboard.experiment._panel import Panel, PanelPicks
from shipboard.formats.traces._segy_writer import write_segy
from shipboard.gathers import _picks_figure
from shipboard.gathers._composite import by_range
from shipboard.gathers._enhancement import deconvolved, mixed, previous_shots_muted, upgoing, with_agc
from testbeds import records
from testbeds.tables import rms, summary

RATE_HZ = 200
OFFSET_M = np.linspace(-6000, 6000, 81)
DEPTH_M = 1500.0


def wave(onset_s, frequency_hz=20):
    return records.wavelets(onset_s, RATE_HZ, 2000, frequency_hz)


def water_s(multiple):
    return np.hypot(OFFSET_M, (2 * multiple + 1) * DEPTH_M) / 1490


def panel_of(samples):
    gather = records.gather_of(samples, RATE_HZ, OFFSET_M, DEPTH_M)
    return Panel((gather.samples,), gather.interval_s, gather.headers)


def test_deconvolution_takes_off_the_bubble_and_keeps_the_pulse():
    pulse = wave(water_s(0))
    bubble = sum(0.6**order * wave(water_s(0) + 0.2 * order) for order in range(1, 12))
    assert rms(deconvolved(pulse + bubble, gap=36, length=40) - pulse) < 0.1 * rms(bubble)


def test_agc_evens_out_the_level_and_casts_no_shadow_ahead():
    noise = np.random.default_rng(0).normal(size=(20, 2000))
    gained = with_agc(noise * np.where(np.arange(2000) < 1000, 1, 1000), 100)
    for stretch in (slice(200, 400), slice(950, 1000), slice(1500, 1700)):
        assert rms(gained[:, stretch]) == pytest.approx(1, abs=0.1)


def test_mixing_lowers_noise_as_its_weights_say_and_keeps_an_arrival_at_its_velocity():
    noise = np.random.default_rng(0).normal(size=(81, 2000))
    arrival = 10 * wave(1 + np.abs(OFFSET_M) / 6000)  # its moveout is five whole samples a trace
    left = mixed(noise + arrival, panel_of(noise), 5, 6000) - arrival
    assert rms(left[2:-2]) == pytest.approx(np.sqrt(1 + 4 + 9 + 4 + 1) / 9, rel=0.05)


def test_the_pz_sum_cancels_the_multiple_whatever_the_geophones_sign_and_response():
    up = wave(0.9 + np.abs(OFFSET_M) / 5000, 10) * (np.abs(OFFSET_M) > 2000)[:, None]
    multiple = -wave(2.9 + np.abs(OFFSET_M) / 5000, 10) * (np.abs(OFFSET_M) > 2000)[:, None]
    down = multiple + 50 * wave(water_s(0)) - 20 * wave(water_s(1))
    vertical = -1e-3 * signal.lfilter([1, -0.7], [1, -0.2], up - down)
    summed = upgoing(up + down, vertical, panel_of(up))
    far = np.abs(OFFSET_M) > 5500
    early = slice(0, round(3.8 * RATE_HZ))
    assert rms((summed - 2 * up)[far, early]) < 0.2 * rms(up[far, early])
    assert rms(summed - 2 * up) < 0.1 * rms(down)


def test_the_previous_shot_is_muted_only_where_it_is_loud():
    noise = np.random.default_rng(0).normal(size=(81, 2000))
    previous = np.roll(100 * wave(water_s(5) - 11), 1, axis=0) * (np.arange(81) > 0)[:, None]
    panel = panel_of(noise)
    panel = replace(panel, headers=replace(panel.headers, shot_ns=np.arange(81) * 11 * SECOND))
    muted = previous_shots_muted(noise + previous, panel)
    assert np.abs(muted).max() < 6
    assert np.mean(muted == 0) < 0.13  # one window of 1.2 s in each trace of 10 s


def test_several_gathers_are_drawn_as_one_by_range(obsdeck, tmp_path, figures):
    panels = []
    for name, rate_hz, offset_m in (("A", 100, np.arange(-3000, -1000, 100)), ("B", 250, np.arange(1050, 4000, 100))):
        samples = records.wavelets(0.5 + np.abs(offset_m) / 4000, rate_hz, 3 * rate_hz, 10, 0.1)
        gather = records.gather_of(samples, rate_hz, offset_m, station=name)
        write_segy(tmp_path / f"{name}.segy", gather)
        panels.append(Panel((gather.samples,), gather.interval_s, gather.headers))
    joined = by_range(panels)
    assert (np.diff(joined.headers.offset_m) > 0).all()
    reduced_s = joined.time_at(joined.channels[0].argmax(axis=1)) - joined.headers.offset_m / 4000
    assert np.ptp(reduced_s) < 0.005
    obsdeck("section", *tmp_path.glob("*.segy"), "--reduce", 4000, "--agc", 1, "--out", tmp_path / "out/all.png")
    assert imread(tmp_path / "out/all.png").std() > 0.1
    assert summary(tmp_path / "out", "all.summary.json")["warnings"] == []


def test_a_missed_first_break_shows_in_the_figure_of_the_picks(monkeypatch, tmp_path):
    first_s = 1 + np.abs(OFFSET_M) / 6000
    samples = np.random.default_rng(0).normal(size=(81, 2000)) + 6 * wave(first_s) + 600 * wave(first_s + 0.3)
    panel = panel_of(samples)
    ones = np.ones(81)
    wrong = PanelPicks(np.arange(81), np.full(81, "P", object), first_s + 0.3, 0.001 * ones, ones, ones)
    drawn = []
    monkeypatch.setattr(_picks_figure, "draw_section", lambda _, shown, __, view, ___: drawn.append((shown, view)))
    _picks_figure.draw_picked(tmp_path / "picks.png", "S1", panel, wrong, RATE_HZ / 20, None, too_fast=False)
    shown, view = drawn[1]
    assert view.window_s[0] < 0.95
    assert np.median(np.abs(shown * panel.samples_near(first_s, (0, 0.05))).max(axis=1) / view.sizes) > 0.6
