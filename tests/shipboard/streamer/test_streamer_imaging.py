"""Migration, the Radon filter, redatuming, and amplitude against angle."""

import numpy as np
import pytest

import shipboard
from shipboard.experiment._streamer_line import TimeAxis
from shipboard.formats.traces._streamer_writer import line_writer
from shipboard.forward._zoeppritz import Rock, zoeppritz
from shipboard.streamer._ava import ROOF_M_S, Angles, calibration, lens_velocities, melt_index, template_ratio
from testbeds import streamer_lines as lines
from testbeds.tables import by, column, rms, rows, summary

ANGLES = Angles(np.arange(5.0, 21), np.arange(20.0, 31))


def test_a_diffractor_migrates_to_its_place(tmp_path, obsdeck):
    line = lines.diffractor_line(tmp_path / "line.sgy")
    obsdeck("streamer", "stack", line, "--velocity", 1500, "--out", tmp_path / "stack")
    for given in (line, tmp_path / "stack/stack.sgy"):
        obsdeck("streamer", "migrate", given, "--velocity", 1500, "--out", tmp_path / "out")
        samples, time_s, fields = lines.read(tmp_path / "out/image.sgy")
        trace, sample = lines.summit(samples * (time_s > 0.9))
        along_m = (fields["SourceX"][trace] / abs(fields["SourceGroupScalar"][trace]) - 500) / 0.6
        assert along_m == pytest.approx(1000, abs=12.5) and time_s[sample] == pytest.approx(1.2, abs=0.004)


def test_radon_takes_off_a_planted_multiple(tmp_path):
    lowered_db, changed = lines.radon_scores(tmp_path)
    assert lowered_db > 15 and changed < 0.1


@pytest.mark.long
def test_radon_flattens_the_real_gather(data, tmp_path, obsdeck, figures):
    obsdeck("streamer", "radon", data / "cmp-gather/gom_cdp_nmo.su", "--out", tmp_path)
    before, after = lines.gulf_gather(data), lines.read(tmp_path / "primaries.sgy")[0]
    flatness = [rms(own.mean(axis=0)) / rms(own) for own in (before, after)]
    assert flatness[1] > 1.4 * flatness[0] and np.corrcoef(before.sum(axis=0), after.sum(axis=0))[0, 1] > 0.85


@pytest.mark.long
def test_redatumed_refractions_match_a_simulation_at_the_datum(tmp_path):
    for method in ("kirchhoff", "phase-shift"):
        offset_m, correlation, _, found = lines.redatumed_correlations(tmp_path, method)
        assert offset_m.min() < 2050 and offset_m.max() > 3950 and correlation.min() > 0.9
        assert found["trusted_offsets_m"][0] < 2000 < 3500 < found["trusted_offsets_m"][1] < 4500


@pytest.mark.filterwarnings("ignore")
def test_zoeppritz_agrees_with_bruges():
    from bruges.reflection import zoeppritz_rpp

    random, angle_deg = np.random.default_rng(0), np.arange(0.0, 85)
    for _ in range(50):
        vp_m_s = random.uniform(2000, 7000, 2)
        above, below = (Rock(vp, vp / random.uniform(1.6, 6), random.uniform(2000, 3000)) for vp in vp_m_s)
        assert np.abs(zoeppritz(above, below, angle_deg) - zoeppritz_rpp(*above, *below, angle_deg)).max() < 1e-6


def test_the_template_orders_table_1_and_misreads_its_values():
    near, mid = np.array([ANGLES.exact_stacks(ROOF_M_S, lens) for lens in lens_velocities(np.array([0, 1]))]).T
    assert ANGLES.trend(mid / near) == pytest.approx([-2.9, -2.2], abs=0.1)
    assert template_ratio(ANGLES.trend(mid / near)) == pytest.approx([1.43, 1.59], abs=0.03)


def test_a_bright_spot_alone_is_not_taken_for_melt():
    """Tuning doubles half of a lens's echo, and leaves its change with angle as it was."""
    random, (near, mid) = np.random.default_rng(0), ANGLES.exact_stacks(ROOF_M_S, lens_velocities(np.array(0.0)))
    ratio, size = mid / near + random.normal(0, 0.03, 100), np.repeat([1.0, 2.2], 50)
    index, _ = melt_index(ratio, np.full(100, 0.03), size, calibration(ANGLES, ROOF_M_S))
    assert index[50:].mean() < index[:50].mean() + 0.15 < 1 / 3


def test_noise_has_no_lens(tmp_path, obsdeck):
    times, random = TimeAxis(3.0, 0.008, 256), np.random.default_rng(0)
    with line_writer(tmp_path / "angles.sgy", "angle gathers", lines.TRACK, times, 6320) as writer:
        for cmp in range(100):
            at_m, fields = np.full(41, 12.5 * cmp), {"cmp": cmp + 1, "offset": np.arange(41), "source_water": 250_000}
            writer.write(random.normal(size=(41, 256)), at_m, at_m, **fields)
    assert "no clear reflection" in obsdeck("streamer", "ava", tmp_path, "--out", tmp_path / "out", status=1).err


@pytest.mark.long
def test_the_demo_tells_the_lenses_apart_and_feeds_tomography(demo_of, tmp_path, obsdeck):
    folder, scores = demo_of("streamer")
    assert scores["lenses_told_apart"] >= 0.9 and scores["melt_length_m"] > 5000
    assert "highly molten" in (folder / "results/index.html").read_text()
    redatum, truth = folder / "results/redatum", folder / "truth/profile.csv"
    tables = {"stations": redatum / "stations.csv", "shots": redatum / "shots.csv"}
    shipboard.pick(redatum / "gathers", **tables, out=tmp_path / "picks.csv")
    shipboard.invert_tomo(**tables, picks=tmp_path / "picks.csv", out=tmp_path / "tomo")
    shipboard.model_times(**tables, profile=truth, out=tmp_path / "true.csv")
    true = {(row["shot"], row["station"]): row for row in rows(tmp_path / "true.csv") if row["phase"] == "P"}
    picks = rows(tmp_path / "picks.csv")
    late_s = column(picks, "time_s") - column([true[row["shot"], row["station"]] for row in picks], "time_s")
    assert {row["station"] for row in picks} == set(by(tables["stations"], "station"))
    assert len(picks) > 500 and np.mean(np.abs(late_s) < 0.025) > 0.97
    assert summary(tmp_path / "tomo")["rms_s"] < 0.02 and len(by(tables["stations"], "station")) > 20
