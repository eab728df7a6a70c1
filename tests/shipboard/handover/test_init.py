import shutil
import tomllib

import pytest
import typer

import shipboard
from obsdeck._cli import _application
from obsdeck.basics._advice import with_usable_advice
from obsdeck.cruise._cruise import load_cruise
from shipboard.handover._recognise import recognise
from shipboard.quicklook._pipeline import stage_commands
from shipboard.quicklook._step_settings import keyword_types, matching
from tests.shipboard.handover import pool
from tests.support import FROZEN


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("bravoseis/bravoseis.grd", "bathymetry"),
        ("bravoseis/orca_tomo_shotfile_final.txt", "shots"),
        ("bravoseis/stations.csv", "deployments"),
        ("bravoseis/water-picks/tlPick_BRA13_Pw.dat", "picks"),
        ("bravoseis/SOURCE.txt", ""),
        ("calaveras/SOURCE.txt", ""),
        ("fdsn-clock/clock_correct_cubic.txt", "clocks"),
        ("fdsn-clock/test_30sph.mseed", "recordings"),
        ("gcf/20160603_1910n.gcf", "raw"),
        ("lcheapo/20191107T14_SPOBS09_F02.raw.lch", "raw"),
        ("synthetic-recorders/6d6/synthetic_1200hz.6d6", "raw"),
        ("land-first-breaks/Rec_00001.seg2", ""),
        ("obs-gather-goc/ew0210_o30.segy", "gathers"),
        ("obs-gather-goc/picks.csv", ""),
        ("obs-quake-mayotte/stations_mayobs_20190629.xml", "deployments"),
        ("p190/mgl0807.p190", "shots"),
        ("sound-speed/sippican_T5_00386.EDF", "sound_speed"),
        ("ranging-scripps/ssp/SSP_CC03.txt", "sound_speed"),
        ("wide-angle-line/ttimes.dat", "picks"),
    ],
)
def test_field_files_are_told_by_their_content(data, tmp_path, name, kind):
    found = recognise(shutil.copyfile(data / name, tmp_path / "nameless"))
    assert (found.kind, found.problem) == (kind, "")


@pytest.fixture
def disk(pool_cruise, tmp_path):
    return shutil.copytree(pool_cruise / "disk", tmp_path / "disk")


def settings(cruise):
    return tomllib.loads((cruise / "cruise.toml").read_text())


def test_it_says_what_it_took_passed_over_and_lacks_and_changes_nothing(obsdeck, disk, tmp_path):
    (disk / "README").write_text("The station list and the shot log are on this disk, with the site maps.\n" * 3)
    (disk / "obs/N1/photo.jpg").write_bytes(b"\xff\xd8\xff\xe0\0\0" * 900)
    before = {path: path.read_bytes() for path in disk.rglob("*") if path.is_file()}
    taken, rest = obsdeck("init", tmp_path / "c", "--from", disk).out.split("Passed over")
    passed_over, missing = rest.split("Missing")
    assert all(text in taken for text in ("sheet.csv: deck sheet", "6 files in", "8 files in"))
    assert ("README" in passed_over, "photo.jpg" in passed_over) == (True, True)
    assert all(text in missing for text in ("--source-depth", "cast", "Bathymetry"))
    expected = {"deployments": ["../disk/sheet.csv"], "shots": ["../disk/nav"], "recordings": ["../disk/obs"]}
    assert settings(tmp_path / "c")["files"] == expected
    assert before == {path: path.read_bytes() for path in disk.rglob("*") if path.is_file()}
    assert "--layback" in obsdeck("init", tmp_path / "c", "--from", disk, "--source-depth", 8).out


def test_run_again_it_takes_in_new_files_and_keeps_the_users_settings(obsdeck, disk, tmp_path):
    cruise = tmp_path / "c"
    (disk / "cast.csv").write_text("depth_m,speed_m_s\n0,1500\n500,1490\n1100,1485\n")
    obsdeck("init", cruise, "--from", disk, "--source-depth", 8)
    text = (cruise / "cruise.toml").read_text().replace('sound_speed = "../disk/cast.csv"', "# a bad probe")
    (cruise / "cruise.toml").write_text(text.replace("8.0", "7.5  # measured") + "\n[gather]\nreduce = 6000\n")
    shutil.move(disk / "obs/N5", tmp_path / "late")
    obsdeck("init", cruise, "--from", disk, "--from", tmp_path / "late")
    now = settings(cruise)
    assert (now["source"]["depth_m"], now["gather"], now["ocean"]) == (7.5, {"reduce": 6000}, {})
    assert now["files"]["recordings"] == ["../disk/obs", "../late"]
    assert all(comment in (cruise / "cruise.toml").read_text() for comment in ("# a bad probe", "# measured"))


def test_two_files_that_could_be_the_same_thing_are_named_with_the_setting(disk, tmp_path):
    (disk / "planned.csv").write_text("station,latitude,longitude,depth_m\nA,36.2,-33.9,1000\nB,36.21,-33.9,1000\n")
    shutil.copytree(disk / "obs/N1", disk / "other copy")
    for depth_m in (600, 1100):
        (disk / f"cast{depth_m}.csv").write_text(f"depth_m,speed_m_s\n0,1500\n300,1490\n{depth_m},1485\n")
    doubts = shipboard.init_cruise(tmp_path / "c", folders=disk, source_depth_m=8)["doubts"]
    for taken, left, setting in (
        ("sheet.csv", "planned.csv", "deployments under [files]"),
        ("obs/N1", "other copy", "recordings under [files]"),
        ("cast1100", "cast600", "sound_speed under [ocean]"),
    ):
        (doubt,) = (doubt for doubt in doubts if setting in doubt)
        assert doubt.index(taken) < doubt.index("Passed over") < doubt.index(left)


def test_the_sign_is_asked_for_where_the_heading_does_not_say(obsdeck, disk, tmp_path):
    pool.write_sheet(disk / "sheet.csv", "Skew (ms)", -1000)
    assert "--skew-sign" in obsdeck("init", tmp_path / "c", "--from", disk).out
    shipboard.init_cruise(tmp_path / "c", folders=disk, ask=lambda sheet: ("gps minus instrument", None))
    first = load_cruise(tmp_path / "c").deployments()[0]
    assert first.skew * first.skew_factor == pytest.approx(pool.VISITS[0].skew_s)


def test_what_a_logs_header_states_is_taken_unless_it_was_applied(disk, tmp_path):
    log = disk / "nav/L1.txt"
    log.write_text("# Guns 70 m astern; source depth 8 m\n# Gun delay 40 ms (already included)\n" + log.read_text())
    assert shipboard.init_cruise(tmp_path / "c", folders=disk)["stated"] == {"depth_m": 8, "layback_m": 70}


def test_raw_files_go_to_the_site_that_their_folder_names(data, tmp_path):
    (folder := tmp_path / "disk/OBS-09").mkdir(parents=True)
    shutil.copyfile(data / "lcheapo/20191107T14_SPOBS09_F02.raw.lch", folder / "disk.img")
    (tmp_path / "disk/sheet.csv").write_text("Site,Serial,Lat,Lon,Depth\nF02,OBS-09,-12.8,45.4,2100\n")
    shipboard.init_cruise(tmp_path / "c", folders=tmp_path / "disk")
    (converted,) = shipboard.run_quicklook(tmp_path / "c")["stages"]["converted-OBS09"]["files"]
    start = next(iter(converted["channels"].values()))["start"]
    (tmp_path / "disk/shots.csv").write_text(f"shot,time,lat,lon,depth_m\n1,{start[:17]}59.5Z,-12.81,45.4,5\n")
    shipboard.init_cruise(tmp_path / "c", folders=tmp_path / "disk")
    gathers = shipboard.run_quicklook(tmp_path / "c")["stages"]["gathers"]["gathers"]
    assert [(gather["station"], gather["empty_traces"]) for gather in gathers] == [("F02", 0)] * 4


def test_a_folder_with_nothing_to_read_makes_no_cruise(obsdeck, tmp_path):
    (tmp_path / "notes.txt").write_text("Nothing here.")
    assert "holds nothing" in obsdeck("init", tmp_path / "c", "--from", tmp_path, status=2).err
    assert not (tmp_path / "c").exists()


def steps():
    root = typer.main.get_command(_application(""))
    for name, command in root.commands.items():
        members = getattr(command, "commands", {"": command})
        yield from ((f"{name} {member}".strip(), step) for member, step in members.items())


def test_every_step_takes_a_cruise_and_every_option_has_a_setting():
    on_a_cruise_or_a_device = (
        "demo init sim check sync record offload shoot hold quicklook deck stationxml shots sound-speed"
    )
    only_at_the_command_line = {"--cruise", "--live", "--duration", "--interval"}
    for name, command in steps():
        options = [max(one.opts, key=len) for one in command.params if one.param_type_name == "option"]
        assert ("--cruise" in options) != (name in on_a_cruise_or_a_device.split()), name
        if name in stage_commands():
            assert {
                option for option in options if not matching(option, keyword_types(name))
            } <= only_at_the_command_line


@pytest.mark.parametrize(
    ("message", "usable"),
    [
        ("has no depth; add one, or give --source-depth", "has no depth; add one"),
        ("Not corrected. That takes comparisons (--sync).", "Not corrected. That takes comparisons."),
        ("Too slow. Give --delay. Or give --band.", "Too slow. Or give --band."),
        (
            "has no offsets; run streamer prepare with --near-offset",
            "has no offsets; run streamer prepare with --near-offset",
        ),
    ],
)
def test_advice_keeps_to_the_options_that_a_command_has(message, usable):
    assert with_usable_advice(message, lambda option: option if option == "--band" else None) == usable


def test_a_frozen_hand_over_cruise_opens_and_remembers(tmp_path):
    folder = shutil.copytree(FROZEN / "handover-1", tmp_path / "frozen")
    done = shipboard.init_cruise(folder / "cruise", folders=folder / "disk")
    assert (done["new"], [group["what"] for group in done["passed_over"]]) == ([], ["left out of cruise.toml before"])
    (one,) = load_cruise(folder / "cruise").deployments()
    assert (one.site, one.instrument, one.skew * one.skew_factor) == ("S1", "N7", -0.125)
