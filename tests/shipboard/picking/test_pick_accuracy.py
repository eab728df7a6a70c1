from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from shipboard.experiment._panel import Panel
from shipboard.picking._picker import pick_panel
from testbeds import records
from testbeds.tables import column, rms, rows


def picked(gather, phase="P"):
    picks = pick_panel(Panel((gather.samples,), gather.interval_s, gather.headers), [phase]).picks
    time_s, sigma_s = np.full((2, len(gather.samples)), np.nan)
    time_s[picks.trace], sigma_s[picks.trace] = picks.time_s, picks.sigma_s
    return time_s, sigma_s


@pytest.mark.parametrize(
    ("rate_hz", "frequencies_hz", "limit_s"), [(1200, (60, 100, 170), 0.002), (128, (15, 22, 32), 0.005)]
)
@pytest.mark.parametrize("in_line", [True, False])
def test_errors_and_sigmas_on_simulated_records(rate_hz, frequencies_hz, limit_s, in_line):
    random, errors_s, sigmas_s = np.random.default_rng(1), [], []
    for frequency_hz in frequencies_hz:
        for ratio in (3.2, 5, 8, 15, 50):
            gather, onset_s = records.first_breaks(random, rate_hz, frequency_hz, ratio, in_line)
            time_s, sigma_s = picked(gather)
            found = np.isfinite(time_s)
            assert found.mean() > 0.85 or (ratio < 8 and not in_line)
            errors_s.extend((time_s - onset_s)[found])
            sigmas_s.extend(sigma_s[found])
    within = np.mean(np.abs(errors_s) < sigmas_s)
    print(
        f"{rate_hz} Hz, in line {in_line}: {len(errors_s)} of 1800 picked,",
        f"{rms(errors_s) * 1000:.2f} ms RMS, {within:.0%} within a sigma",
    )
    assert rms(errors_s) < limit_s
    assert 0.55 < within < 0.8


@pytest.mark.parametrize("band", [None, (0.01, 0.05), (0.05, 0.2), (0.2, 0.3)])
@pytest.mark.parametrize("in_line", [True, False])
@pytest.mark.parametrize("phase", ["P", "W", "WW", "Scholte"])
def test_pure_noise_yields_under_one_pick_in_a_hundred(band, in_line, phase):
    random = np.random.default_rng(2)
    noise = random.normal(size=(400, 3000))
    noise = (noise if band is None else signal.sosfilt(signal.butter(3, band, "band", output="sos"), noise))[:, 1000:]
    place = {
        "north_m": 0.0 if in_line else random.uniform(-2000, 2000, 400),
        "source_m": 1995.0 if phase == "Scholte" else 9.0,
    }
    assert (
        np.isfinite(
            picked(records.gather_of(noise, 200, np.linspace(-3000, 3000, 400), 2000.0, **place), phase)[0]
        ).mean()
        < 0.01
    )


@pytest.mark.parametrize("clip", [np.inf, 40])
def test_water_waves_are_picked_behind_a_first_break_and_when_clipped(clip):
    gather, onsets_s = records.airgun(np.random.default_rng(3))
    gather = replace(gather, samples=gather.samples.clip(-clip, clip))
    for phase, least in (("W", 0.97), ("WW", 0.97), ("P", 0.7)):
        error_s = picked(gather, phase)[0] - onsets_s[phase]
        assert np.isfinite(error_s).mean() > least
        assert np.nanpercentile(np.abs(error_s), 97) < 0.006


def test_scholte_waves_of_the_ring(demo_of):
    folder = demo_of()[0]
    residuals = {(row["shot"], row["station"]): row for row in rows(folder / "results/relocate/residuals.csv")}
    picks = [row for row in rows(folder / "results/picks.csv") if row["phase"] == "Scholte"]
    error_s = (
        column(picks, "time_s")
        - 0.125
        - column([residuals[row["shot"], row["station"]] for row in picks], "range_m") / 420
    )
    print(f"{len(picks)} Scholte picks, {rms(error_s) * 1000:.0f} ms RMS")
    assert len(picks) > 100
    assert rms(error_s) < 0.05
