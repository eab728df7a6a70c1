"""Gathers in which each first arrival is the water wave's pulse through a known t*."""

import numpy as np
import pytest

import shipboard
from shipboard.experiment._gather import Gather, Headers
from shipboard.experiment._tables import NO_TIME
from shipboard.formats.traces._segy_writer import write_segy
from testbeds.crusts import DEPTH_M, Survey
from testbeds.tables import column, rows, write_csv

LAYER_M, SLOW_M_S, FAST_M_S = 100, 2400, 5000
COSINE = np.sqrt(1 - (SLOW_M_S / FAST_M_S) ** 2)


def recorded(folder, stations_x_m, upper_q, lower_q, rail=1.0):
    """Head waves under a uniform layer, whose Q is a function of x. Returns keywords for the inversion, and t*."""
    shots_x_m = np.arange(400, 1700, 40.0)
    survey, random = (
        Survey(folder, [(x, 0) for x in stations_x_m], [(x, 0) for x in shots_x_m]),
        np.random.default_rng(0),
    )
    leg_s, glide_s = (
        LAYER_M / COSINE / SLOW_M_S,
        (survey.range_m - 2 * LAYER_M * SLOW_M_S / FAST_M_S / COSINE) / FAST_M_S,
    )
    t_star_s = leg_s / upper_q(survey.start_m[:, 0]) + leg_s / upper_q(survey.end_m[:, 0]) + glide_s / lower_q
    hz, time_s = np.fft.rfftfreq(2400, 1 / 1200), 2 * leg_s + glide_s
    pulse = (1j * hz / 150) / (1 + 1j * hz / 150) ** 4

    def arrival(at_s, size, t_star_s=0.0):
        return (
            size[:, None]
            * pulse
            * np.exp(-hz * (2j * np.pi * (at_s[:, None] + 0.2) + np.pi * np.reshape(t_star_s, (-1, 1))))
        )

    size = 1e6 * (1000 / survey.range_m) ** 2
    traces = np.fft.irfft(arrival(time_s + 0.004, 0.3 * size, t_star_s) + arrival(survey.range_m / 1500, size))
    traces += random.normal(0, 3, traces.shape)
    traces = traces.clip(*np.abs(traces).max() * rail * np.array([-1, 1]))
    for station in range(len(stations_x_m)):
        own, zeros = survey.station == station, np.zeros(len(shots_x_m))
        names = (names[own].astype(str).astype(object) for names in (survey.shot, survey.station))
        ends = (np.column_stack([end[own], zeros + DEPTH_M]) for end in (survey.start_m, survey.end_m))
        headers = Headers(*names, zeros - 0.2, survey.range_m[own], *ends, np.full(len(zeros), NO_TIME), zeros, zeros)
        write_segy(folder / f"{station}.segy", Gather(traces[own], 1 / 1200, headers, "GDH"))
    profile = write_csv(
        folder / "profile.csv", depth_m=[0, LAYER_M, LAYER_M, 200], vp_m_s=[SLOW_M_S] * 2 + [FAST_M_S] * 2
    )
    return survey.picks(time_s, 0.001) | {
        "gathers": list(folder.glob("*.segy")),
        "profile": profile,
        "synthetics": False,
    }, t_star_s


def test_t_star_and_a_one_sided_bound(tmp_path):
    options, true_s = recorded(tmp_path, [0], lambda x: 15, 5000)
    found = shipboard.invert_q(**options)
    assert column(rows(tmp_path / "out/t_star.csv"), "t_star_s") == pytest.approx(true_s, rel=0.12)
    upper, lower = found["layers"]
    assert (upper["base_m"], upper["q"]) == (LAYER_M, pytest.approx(15, rel=0.12))
    assert (lower["q"], lower["q_high"], lower["q_low"] > 300) == (None, None, True)


def test_waves_that_follow_rays_are_not_corrected(tmp_path):
    found = shipboard.invert_q(**recorded(tmp_path, [0], lambda x: 15, 200)[0] | {"synthetics": True})
    assert not found["corrected"]
    assert [layer["q"] for layer in found["layers"]] == pytest.approx([15, 200], rel=0.2)


def test_the_f_test_keeps_one_layer_when_one_will_do(tmp_path):
    options, _ = recorded(tmp_path, [0], lambda x: 80 + np.random.default_rng(1).normal(0, 20, len(x)), 80)
    found = shipboard.invert_q(**options)
    assert [layer["q"] for layer in found["layers"]] == pytest.approx([80], rel=0.12)


def test_clipped_traces_are_left_out(tmp_path):
    found = shipboard.invert_q(**recorded(tmp_path, [0], lambda x: 50, 5000, rail=0.07)[0])
    assert found["clipped_traces"] > 1
    assert found["picks"] == 33 - found["clipped_traces"]
    assert found["layers"][0]["q"] == pytest.approx(50, rel=0.12)


def test_a_reversed_line_shows_lateral_change(tmp_path):
    found = shipboard.invert_q(
        **recorded(tmp_path, [0, 2080], lambda x: 1 / np.interp(x, (0, 2080), (1 / 11, 1 / 22)), 5000)[0]
    )
    assert found["varies_along_line"]
    assert column(rows(tmp_path / "out/lateral_q.csv"), "q")[[0, -1]] == pytest.approx([11, 22], rel=0.15)
