from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from shipboard.formats.traces._segy_writer import write_segy
from testbeds import records
from testbeds.tables import by, column, rows, summary, write_csv


def test_each_fault_is_found_and_nothing_else(obsdeck, tmp_path):
    for number in range(5):
        gather = records.airgun(np.random.default_rng(number), 120)[0]
        samples = gather.samples
        if number == 0:
            samples[20], samples[40], samples[60] = 0, -samples[40], samples[60].clip(-90, 90)
            samples[80:] = np.roll(samples[80:], 200, axis=1)
        samples *= {1: -1, 2: 0}.get(number, 1)
        headers = replace(gather.headers, station=np.full(120, f"S{number}", object))
        write_segy(tmp_path / f"S{number}.segy", replace(gather, headers=headers))
    obsdeck("qc", tmp_path, "--out", out := tmp_path / "qc")
    traces, channels = (
        [row for row in rows(out / "traces.csv") if row["station"] == "S0"],
        by(out / "channels.csv", "station"),
    )
    assert [
        np.flatnonzero(column(traces, name)).tolist() for name in ("dead", "reversed", "clipped_samples", "jump_s")
    ] == [[20], [40], [60], [80]]
    assert float(traces[80]["jump_s"]) == pytest.approx(1, abs=0.02)
    assert [name for name, row in channels.items() if row["reversed"] == "1"] == ["S1"]
    assert (channels["S2"]["dead_traces"], float(channels["S3"]["dominant_frequency_hz"])) == (
        "120",
        pytest.approx(20, abs=3),
    )
    assert 60 < float(channels["S3"]["signal_to_noise"]) < 250
    assert not any("S3" in warning or "S4" in warning for warning in summary(out)["warnings"])


@pytest.mark.parametrize("name", ["obs-gather-goc/ew0210_o30.segy", "obs-gather-3c/Z.segy"])
def test_sound_field_gathers_raise_no_alarm(obsdeck, data, tmp_path, name):
    obsdeck("qc", data / name, *(("--reduced", 7000) if "goc" in name else ()), "--out", tmp_path)
    assert summary(tmp_path)["warnings"] == []


@pytest.mark.parametrize("style", ["wiggle", "image"])
def test_a_section_shows_picks_where_the_reduction_puts_them(obsdeck, tmp_path, style, figures):
    gather, onsets_s = records.airgun(np.random.default_rng(0), 60)
    write_segy(path := tmp_path / "$S1$.segy", gather)
    heard = np.isfinite(onsets_s["P"])
    picks = write_csv(
        tmp_path / "picks.csv",
        shot=gather.headers.shot[heard],
        station="S1",
        phase="P",
        time_s=onsets_s["P"][heard],
        sigma_s=0.005,
    )
    view = "--reduce", 5000, "--window", 1, 2, "--band", 3, 30, "--range-power", 1, "--style", style
    obsdeck("section", path, *view, "--picks", picks, "--predicted", picks, "--out", tmp_path / "section.png")
    image = imread(tmp_path / "section.png")
    reddest = (image[..., 0] - image[..., 2] > 0.4).sum(axis=1).argmax() / len(image)
    assert 1 - reddest == pytest.approx(0.05 + 0.91 * 0.275, abs=0.03)  # the head wave lies flat at 1.275 s


def test_a_band_past_what_the_traces_hold_is_named(tmp_path, obsdeck):
    write_segy(path := tmp_path / "S1.segy", records.airgun(np.random.default_rng(0), 60)[0])
    assert "high corner" in obsdeck("section", path, "--band", 3, 3000, "--out", tmp_path / "section.png").err
