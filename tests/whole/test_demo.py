import re
import shutil

import numpy as np
import pytest

import shipboard
from obsdeck import InputError
from testbeds.tables import apart_m, by, column, rms, rows, summary


def test_the_ring_is_recovered(demo_of):
    folder, errors = demo_of()
    for kind, count, limit_m in (("station", 8, 6), ("shot", 18, 15)):
        found, true = by(folder / f"results/{kind}s.csv", kind), rows(folder / f"truth/{kind}s.csv")
        error_m = rms([apart_m(found[row[kind]], row["latitude"], row["longitude"]) for row in true])
        assert len(found) == len(true) == count
        assert error_m < limit_m
        assert errors[f"{kind}_horizontal_rms_m"] == pytest.approx(error_m, abs=0.01)
    assert np.abs(column(rows(folder / "results/shots.csv"), "delay_s") - 0.125).max() < 0.012
    assert float(rows(folder / "results/profile.csv")[0]["vp_m_s"]) == pytest.approx(2200, abs=150)


def test_the_report_is_self_contained_and_in_order(demo_of):
    page = (demo_of()[0] / "report/index.html").read_text()
    first, science = ["overview", "contents", "attention", "deployments"], ["map", "sections", "clocks", "residuals"]
    assert re.findall(r' id="(\w+)"', page)[:9] == [*first, *science, "profile"]
    assert {link[:15] for link in re.findall(r'src="([^"]*)', page)} == {"data:image/png;"}
    links = re.findall(r'href="([^"]*)', page)
    assert "../results/relocate/stations.csv" in links
    for link in links:
        assert f'id="{link[1:]}"' in page if link.startswith("#") else (demo_of()[0] / "report" / link).exists(), link


def test_the_surface_layer_has_one_thickness(demo_of):
    stages = summary(demo_of()[0] / "results")["stages"]
    for key in ("surface_layer_m", "surface_layer_range_m"):
        assert stages["statics"][key] == stages["profile"][key]
    assert stages["profile"]["surface_layer_range_m"][0] < 100 < stages["profile"]["surface_layer_range_m"][1]


@pytest.mark.long
def test_processing_needs_no_truth(cruise):
    before = (cruise / "results/stations.csv").read_text()
    for name in ("truth", "results", "report"):
        shutil.rmtree(cruise / name)
    shipboard.run_quicklook(cruise)
    assert (cruise / "results/stations.csv").read_text() == before


def test_only_what_changed_is_rebuilt_and_names_stay_text(cruise):
    """The folder is a copy, and moving a cruise changes nothing."""
    settings = cruise / "cruise.toml"
    settings.write_text(settings.read_text().replace("Simulated", "<script>"))
    (cruise / "results/profile/profile.png").unlink()
    assert shipboard.run_quicklook(cruise)["rebuilt"] == ["profile", "metadata"]
    assert "<script>" not in (cruise / "report/index.html").read_text()


@pytest.mark.long
def test_without_a_cast_the_inversions_take_the_relocations_sound_speed(cruise):
    settings = cruise / "cruise.toml"
    settings.write_text(settings.read_text().replace('sound_speed = "sound_speed.csv"', ""))
    stages = shipboard.run_quicklook(cruise)["stages"]
    assert stages["relocate"]["inputs"]["sound_speed"] is None
    assert stages["profile"]["inputs"]["sound_speed"] == pytest.approx(stages["relocate"]["sound_speed_m_s"], abs=0.1)
    assert stages["profile"]["surface_velocity_m_s"] == pytest.approx(2200, abs=150)


@pytest.mark.parametrize("controller_started", [False, True])
def test_before_any_shot_there_is_still_a_report_and_nothing_stale(cruise, controller_started):
    if controller_started:
        journal = cruise / "shots/journal.jsonl"
        journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    else:
        shutil.rmtree(cruise / "shots")
    assert "no shots" in shipboard.run_quicklook(cruise)["warnings"][0]
    assert not (cruise / "results/profile.csv").exists()
    assert 'id="ranging"' in (cruise / "report/index.html").read_text()


def test_bad_input_is_reported_and_the_rest_is_done(cruise):
    shutil.rmtree(cruise / "shots")
    (cruise / "sound_speed.csv").write_text("depth_m,speed_m_s\n0,1.5\n")
    with pytest.raises(InputError, match=r"sound_speed\.csv, line 2"):
        shipboard.run_quicklook(cruise)
    assert "The ranging survey failed" in (cruise / "report/index.html").read_text()
    assert "clock" in summary(cruise / "results")["stages"]


def test_the_demo_replaces_nothing_but_a_demo(obsdeck, cruise):
    (cruise / "notes.txt").write_text("mine")
    assert "notes.txt" in obsdeck("demo", "--out", cruise, status=2).err
    shutil.rmtree(cruise / "truth")
    assert "holds no earlier demo" in obsdeck("demo", "--out", cruise, status=2).err


def check_scenario(folder, errors, stations, least_shots):
    assert len(rows(folder / "results/stations.csv")) == stations
    assert len(rows(folder / "results/shots.csv")) == len(rows(folder / "truth/shots.csv")) >= least_shots
    assert (errors["station_horizontal_rms_m"] < 6, errors["shot_horizontal_rms_m"] < 15) == (True, True)
    assert 'id="profile"' in (folder / "report/index.html").read_text()
    assert "jump in time" not in (folder / "report/index.html").read_text()


@pytest.mark.long
def test_the_line_runs_through_to_its_report(demo_of):
    check_scenario(*demo_of("line"), stations=2, least_shots=47)


@pytest.mark.long
def test_the_pickers_face_the_whole_wavefield(obsdeck, tmp_path):
    obsdeck("demo", "--waves", "reflectivity", "--out", tmp_path)
    found = by(tmp_path / "results/shots.csv", "shot")
    assert (
        max(
            apart_m(found[row["shot"]], row["latitude"], row["longitude"]) for row in rows(tmp_path / "truth/shots.csv")
        )
        < 15
    )
    assert summary(tmp_path / "results/profile")["surface_velocity_m_s"] == pytest.approx(2200, abs=150)
    late_s = [
        float(found[row["shot"]]["delay_s"]) - float(row["delay_s"]) for row in rows(tmp_path / "truth/shots.csv")
    ]
    assert abs(np.median(late_s)) < 0.007  # a sixth of the water wave's period
