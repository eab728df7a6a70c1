"""The picker on the simulator's hard records, of seeds that it was not trained on, and on others made here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from shipboard.experiment._panel import Panel
from shipboard.picking._picker import pick_panel
from shipboard.picking._quality import measure_quality
from shipboard.picking._steering import Guide, Steering
from sim.records._record import random_record
from testbeds import records


def panel_of(gather):
    return Panel((gather.samples,), gather.interval_s, gather.headers)


def first_breaks(record, **steering):
    panel = Panel((record.samples,), record.interval_s, records.headers_of(record))
    return pick_panel(panel, ["P"], steering=Steering(**steering)).picks


def test_quality_is_the_probability_of_being_on_the_right_arrival():
    quality = []
    right = []
    for seed in range(250):
        record = random_record(seed)
        if record.in_line and np.isfinite(record.first_s).all():
            picks = first_breaks(record)
            quality.extend(picks.quality)
            right.extend(np.abs(picks.time_s - record.first_s[picks.trace]) < 0.88 * record.period_s[picks.trace])
    quality = np.array(quality)
    right = np.array(right)
    for low, high in ((0, 0.6), (0.6, 0.85), (0.85, 1.01)):
        within = (quality >= low) & (quality < high)
        print(f"{within.sum()} picks of mean quality {quality[within].mean():.2f}: {right[within].mean():.2f} right")
        assert within.sum() > 100
        assert -0.08 < right[within].mean() - quality[within].mean() < 0.2  # the doubtful ones have been sifted


def test_interference_is_seldom_picked_and_no_more_often_with_a_guide():
    """Crosstalk and the previous shot are real arrivals, and on a few records nothing tells them from a first break."""
    unguided = guided = traces = 0
    for seed in range(200):
        record = random_record(seed, noise_only=True)
        expected_s = np.where(np.isfinite(record.survey.first_s), record.survey.first_s, np.nan)
        unguided += len(first_breaks(record))
        guided += len(first_breaks(record, guide=Guide(expected_s, expected_s * np.nan)))
        traces += len(record.samples)
    print(f"{unguided} picks, and {guided} with a guide, on {traces} traces")
    assert guided <= unguided < 0.03 * traces


@pytest.mark.parametrize("in_line", [True, False])
@pytest.mark.parametrize("band", [(0.02, 0.9), (0.03, 0.1), (0.1, 0.3)])
def test_a_wrong_model_conjures_no_picks_from_noise(band, in_line):
    random = np.random.default_rng(5)
    noise = signal.sosfilt(signal.butter(3, band, "band", output="sos"), random.normal(size=(300, 2000)))[:, 500:]
    offset_m = np.linspace(5000, 25_000, 300)
    gather = records.gather_of(noise, 100, offset_m, north_m=0.0 if in_line else random.uniform(-5000, 5000, 300))
    for speed_m_s in (3000, 6000):
        guide = Guide(2 + gather.headers.offset_m / speed_m_s, np.full(300, np.nan))
        assert len(pick_panel(panel_of(gather), ["P"], steering=Steering(guide=guide)).picks) < 0.01 * 300


def crustal_line(random, size, multiple_size=0.0, count=160):
    """Shots every 100 m or so, from 12 km on. The first break has this `size` over the noise, and 8 Hz."""
    offset_m = 12_000 + np.cumsum(random.uniform(50, 150, count))
    onset_s = 2 + offset_m / 6500 + 0.1 * np.sin(offset_m / 1500)
    samples = random.normal(size=(count, 1100))
    for lag_s, of_wave in ((0, size), (0.17, 0.4 * size), (1.9, -multiple_size)):  # the second is its bubble
        samples += np.reshape(of_wave, (-1, 1)) * records.wavelets(onset_s + lag_s, 100, 1100, 8, 0.1)
    return records.gather_of(samples, 100, offset_m), onset_s


def test_a_first_break_a_hundredth_of_what_follows_is_picked():
    gather, onset_s = crustal_line(np.random.default_rng(0), 3, 300)
    picks = pick_panel(panel_of(gather), ["P"]).picks
    assert np.sum(np.abs(picks.time_s - onset_s[picks.trace]) < 0.05) > 0.95 * len(onset_s)


def test_where_the_first_break_fades_its_multiple_is_not_trusted():
    gather, onset_s = crustal_line(np.random.default_rng(1), np.interp(np.arange(160), [60, 90], [8, 0]), 15)
    picks = pick_panel(panel_of(gather), ["P"]).picks
    wrong = np.abs(picks.time_s - onset_s[picks.trace]) > 0.25
    assert (~wrong).sum() > 70
    assert (picks.quality[wrong] >= 0.5).sum() <= 0.02 * len(onset_s)


def test_a_right_guide_reaches_further_and_a_wrong_one_misleads_nobody():
    gather, onset_s = crustal_line(np.random.default_rng(2), np.geomspace(3, 0.3, 160))

    def trusted_errors_s(guide_s):
        guide = None if guide_s is None else Guide(guide_s, np.full(160, np.nan))
        picks = pick_panel(panel_of(gather), ["P"], steering=Steering(guide=guide)).picks
        return np.abs(picks.time_s - onset_s[picks.trace])[picks.quality >= 0.5]

    assert (trusted_errors_s(onset_s) < 0.1).sum() > (trusted_errors_s(None) < 0.1).sum()
    for wrong_by_s in (-1.5, -0.6, 0.6, 1.5):
        assert (trusted_errors_s(onset_s + wrong_by_s) < 0.1).all()


def test_a_channel_that_passes_over_a_small_first_swing_is_not_late():
    random = np.random.default_rng(3)
    gather, onsets_s = records.airgun(random, 40)
    main_swing = records.wavelets(onsets_s["W"] + 0.025, 200, 2000, 20)
    first_swing = records.wavelets(onsets_s["W"], 200, 2000, 20) * (main_swing == 0)
    hydrophone = 3000 * (0.15 * first_swing - main_swing) + 150 * random.normal(size=(40, 2000))
    vertical = 12 * (first_swing - main_swing) + random.normal(size=(40, 2000))
    picks = pick_panel(replace(panel_of(gather), channels=(hydrophone, vertical)), ["W"]).picks
    assert len(picks) > 35
    assert np.median(np.abs(picks.time_s - onsets_s["W"][picks.trace])) < 0.005


def test_shots_that_are_half_a_ringing_period_late_are_not_called_reversed():
    random = np.random.default_rng(4)
    late_s = 0.05 * (np.arange(40) % 7 == 3)
    cycles = (np.arange(800) / 34 - 8 - late_s[:, None]) * 10
    samples = 100 * np.exp(-((cycles / 5) ** 2)) * np.sin(2 * np.pi * cycles) + random.normal(size=(40, 800))
    assert not measure_quality(records.gather_of(samples, 34, 20_000 + np.arange(40.0))).reversed.any()


@pytest.mark.parametrize("shape", [(1, 500), (2, 5), (12, 1), (12, 30), (40, 300)])
@pytest.mark.parametrize("filler", [0.0, 7.0, "spike"])
@pytest.mark.parametrize("depth_m", [np.nan, 100.0])
def test_a_gather_with_nothing_in_it_gets_no_picks_and_no_error(shape, filler, depth_m):
    samples = np.zeros(shape) if filler == "spike" else np.full(shape, filler)
    samples[0, -1] += filler == "spike"
    gather = records.gather_of(samples, 100, 100.0 * np.arange(shape[0]), depth_m)
    assert len(pick_panel(panel_of(gather), ["P", "W"]).picks) == 0
