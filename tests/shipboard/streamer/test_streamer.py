"""Preparing and stacking a streamer's shots."""

import numpy as np
import pytest
import segyio

import shipboard
from shipboard.experiment._streamer_line import TimeAxis
from testbeds import streamer_lines as lines
from testbeds.tables import column, rms, rows, summary, write_csv
from tests.support import FROZEN

OFFSET_M, TIMES = np.arange(100, 1300, 25.0), TimeAxis(1.0, 0.004, 300)
ONSET_M = 900 - 750 * 0.035  # the depth is read from the onset, and the wavelet starts 35 ms before its peak


def echoes():
    """A seafloor at 900 m, and a reflector at 1.7 s whose RMS velocity is 1900 m/s."""
    times_s = np.hypot(1.2, OFFSET_M / 1500), np.hypot(1.7, OFFSET_M / 1900)
    return sum(size * lines.ricker(TIMES.time_s - own[:, None]) for size, own in zip((1, 0.3), times_s, strict=True))


def line_of(path, gather_at=lambda _: echoes()):
    return lines.write_line(path, gather_at, 25.0 * np.arange(60), OFFSET_M, TIMES, 0)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return line_of(tmp_path_factory.mktemp("line") / "line.sgy")


def test_the_layer_2a_event_stacks_at_1600_and_at_the_base(tmp_path, obsdeck):
    obsdeck("streamer", "stack", lines.thesis_line(tmp_path / "line.sgy"), "--out", tmp_path / "out")
    found = summary(tmp_path / "out")
    assert found["layer_2a_best_velocity_m_s"] == pytest.approx(1600, abs=50)
    assert found["layer_2a_time_s"] == pytest.approx(lines.THESIS_BASE_S, abs=0.025)
    assert found["layer_2a_thickness_m"] == pytest.approx(265, abs=2 * found["layer_2a_sigma_m"])


def test_preparation_gives_back_the_clean_shots(tmp_path, obsdeck):
    random, clean = np.random.default_rng(0), echoes()
    gain, strength = random.lognormal(0, 0.15, (len(OFFSET_M), 1)), random.lognormal(0, 0.15, 60)
    gain[7], strength[20] = 0, 0.05

    def recorded(along_m):
        along_cable = 0.3 * lines.ricker(TIMES.time_s - 1.1 - OFFSET_M[:, None] / 700, 5)
        samples = gain * strength[round(along_m / 25)] * (clean + along_cable)
        samples[30] = random.normal(0, 5, TIMES.count)
        return samples + np.sin(2 * np.pi * 0.5 * TIMES.time_s) * (gain > 0)

    ran = obsdeck("streamer", "prepare", line_of(tmp_path / "line.sgy", recorded), "--out", tmp_path / "out")
    found = lines.read(tmp_path / "out/prepared.sgy")[0].reshape(60, len(OFFSET_M), -1)
    assert "Left out 1 shot" in ran.err and not found[20].any()
    inside = np.delete(found, 20, 0)[:, 5:-5, 25:-25] - clean[5:-5, 25:-25]
    assert rms(inside) < 0.25 * rms(clean) and rms(inside[:, [2, 25]]) < 0.3 * rms(clean)
    assert np.flatnonzero(column(rows(tmp_path / "out/channel_levels.csv"), "bad_traces") > 50).tolist() == [7, 30]
    assert summary(tmp_path / "out")["water_depth_range_m"] == pytest.approx([ONSET_M] * 2, abs=10)


def test_a_filled_channel_keeps_an_echo_far_weaker_than_the_cable_waves(tmp_path):
    random, echo = np.random.default_rng(0), lines.ricker(TIMES.time_s - np.hypot(1.7, OFFSET_M / 1900)[:, None])
    dead = [10, 24, 36]

    def recorded(_):
        along_cable = 0.06 * np.sin(2 * np.pi * (5 * (TIMES.time_s - OFFSET_M[:, None] / 600) + random.random()))
        samples = echoes() - 0.28 * echo + along_cable
        samples[dead] = 0
        return samples

    shipboard.prepare_streamer(line_of(tmp_path / "line.sgy", recorded), out=tmp_path / "out")
    found = lines.read(tmp_path / "out/prepared.sgy")[0].reshape(60, len(OFFSET_M), -1).mean(axis=0)
    assert ((found * echo).sum(axis=1) / (echo**2).sum(axis=1))[dead] == pytest.approx(0.02, rel=0.2)


def test_semblance_finds_the_velocity_and_its_table_is_read_back(line, tmp_path):
    shipboard.stack_streamer(line, out=tmp_path / "a")
    table = [row for row in rows(tmp_path / "a/velocities.csv") if float(row["time_s"]) == pytest.approx(1.7)]
    assert column(table, "velocity_m_s") == pytest.approx(1900, rel=0.03)
    shipboard.stack_streamer(line, out=tmp_path / "b", velocity=tmp_path / "a/velocities.csv")
    (first, time_s, _), (second, *_) = (lines.read(tmp_path / name / "stack.sgy") for name in "ab")
    middle, deep = len(first) // 2, time_s > 1.5
    assert time_s[deep][first[middle, deep].argmax()] == pytest.approx(1.7, abs=0.005)
    assert np.corrcoef(first[middle], second[middle])[0, 1] > 0.98


def test_geometry_and_a_mute_can_be_given(line, tmp_path, obsdeck):
    (bare := tmp_path / "bare.sgy").write_bytes(line.read_bytes())
    with segyio.open(bare, "r+", ignore_geometry=True) as file:
        file.header = dict.fromkeys((37, 73, 77, 81, 85), 0)
    assert "--near-offset" in obsdeck("streamer", "stack", bare, "--out", tmp_path / "out", status=2).err
    mute = write_csv(tmp_path / "mute.csv", offset_m=[0, 2000], time_s=[1.6, 1.6])
    given = "--shot-spacing", 25, "--near-offset", 100, "--channel-spacing", 25, "--mute", mute
    obsdeck("streamer", "prepare", bare, *given, "--out", tmp_path / "out")
    samples, time_s, fields = lines.read(tmp_path / "out/prepared.sgy")
    assert fields["offset"].tolist() == np.tile(OFFSET_M, 60).tolist()
    assert np.ptp(fields["CDP"]) == 2 * 59 + len(OFFSET_M) - 1
    assert not samples[:, time_s < 1.6].any() and samples.max() == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("prepare --band 60 5", 2, "--band"),
        ("prepare --near-offset 100", 2, "go together"),
        ("stack --partial roof=2600,0,1500", 2, "--partial"),
        ("stack --velocity 1.5", 2, "--velocity"),
        ("migrate --method stolt", 2, "is not a stack"),
        ("redatum --datum 2000", 2, "above the seafloor"),
        ("redatum", 1, "too short"),
        ("ava", 2, "streamer migrate"),
        ("radon", 2, "CMP gathers after moveout"),
    ],
)
def test_what_cannot_be_done_is_refused(line, tmp_path, obsdeck, words, status, cause):
    step, *options = words.split()
    assert cause in obsdeck("streamer", step, line, *options, "--out", tmp_path / "out", status=status).err
    assert not list(tmp_path.iterdir())


def test_radon_refuses_another_programs_shots(line, tmp_path, obsdeck):
    (foreign := tmp_path / "foreign.sgy").write_bytes(b" " * 3200 + line.read_bytes()[3200:])
    assert "CMP numbers" in obsdeck("streamer", "radon", foreign, "--out", tmp_path / "out", status=2).err


def test_a_line_given_twice_is_refused(line, tmp_path, obsdeck):
    (copy := tmp_path / "copy.sgy").write_bytes(line.read_bytes())
    assert "twice" in obsdeck("streamer", "stack", line, copy, "--out", tmp_path / "out", status=2).err


def test_a_water_depth_holds_for_later_steps_and_is_checked_against_the_echo(line, tmp_path, obsdeck):
    assert "the first echo is from" in obsdeck("streamer", "prepare", line, "--water-depth", 600, "--out", tmp_path).err
    found = shipboard.stack_streamer(tmp_path / "prepared.sgy", out=tmp_path / "stack", velocity=1500)
    assert found["water_depth_range_m"] == pytest.approx([600, 600])
    shipboard.migrate_streamer(tmp_path / "stack/stack.sgy", out=tmp_path / "image")
    again = obsdeck("streamer", "migrate", tmp_path / "image/image.sgy", "--out", tmp_path / "again", status=2)
    assert "migrated already" in again.err


@pytest.mark.parametrize(
    ("words", "columns", "status", "cause"),
    [
        ("prepare --mute", {"offset_m": [0.1, 2], "time_s": [1, 1.6]}, 2, "offset_km"),
        ("stack --velocity", {"along_m": [0.2, 0.7], "time_s": 1, "velocity_m_s": 1500}, 2, "along_km"),
        ("stack --velocity", {"time_s": [1.3, 1.33, 2], "velocity_m_s": [1500, 2500, 5000]}, 0, "stacking velocities"),
        ("stack --partial lens=2600,0,1.5 --velocity", {"time_s": [1], "velocity_m_s": 1500}, 0, "lens.sgy is empty"),
    ],
)
def test_slips_in_tables_are_named(line, tmp_path, obsdeck, words, columns, status, cause):
    (step, *options), table = words.split(), write_csv(tmp_path / "table.csv", **columns)
    assert cause in obsdeck("streamer", step, line, *options, table, "--out", tmp_path / "out", status=status).err


def test_angles_that_follow_the_velocities_give_no_melt_class(line, tmp_path, obsdeck):
    shipboard.migrate_streamer(line, out=tmp_path, velocity=1500, roof_velocity_m_s=0, cut_s=0, cmp_spacing_m=100)
    assert "without --roof-velocity 0" in obsdeck("streamer", "ava", tmp_path, "--out", tmp_path / "o", status=2).err


def test_a_receiver_gather_is_not_taken_for_shots(data, tmp_path, obsdeck):
    ran = obsdeck("streamer", "stack", data / "obs-gather-goc/ew0210_o30.segy", "--out", tmp_path, status=2)
    assert "receiver" in ran.err and "--offset-scale" not in ran.err


def test_layout_1_still_opens(tmp_path):
    found = shipboard.stack_streamer(FROZEN / "streamer-1.sgy", out=tmp_path, velocity=1500)
    assert (found["shots"], found["channels"], found["cmp_spacing_m"]) == (6, 12, pytest.approx(12.5))
    assert found["water_depth_range_m"] == pytest.approx([ONSET_M] * 2, abs=10)
