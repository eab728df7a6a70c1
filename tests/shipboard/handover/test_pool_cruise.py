"""From a pool's recordings and a ship's paperwork to the report."""

import json
import shutil
from datetime import datetime, timedelta

import numpy as np
import obspy
import pytest
from obspy.io.stationxml.core import validate_stationxml

import shipboard
from obsdeck import InputError
from shipboard.formats.traces._segy_reader import read_segy
from sim.demos._processes import free_port
from testbeds.machine import wait_for
from testbeds.tables import by, column, rows, summary, write_csv
from tests.shipboard.deck.rig import console
from tests.shipboard.handover import pool


def assert_placed(cruise, but=()):
    errors = pool.errors_m(cruise)
    assert list(errors) == [visit.station for visit in pool.VISITS]
    for station, (across_m, depth_m) in errors.items():
        assert (across_m < 4, abs(depth_m) < (20 if station in but else 6)) == (True, True), errors


def warned(done, text):
    return [warning for warning in done["warnings"] if text in warning]


def test_sites_are_placed_under_their_own_names(pool_cruise):
    assert_placed(pool_cruise / "cruise")
    found = rows(pool_cruise / "cruise/results/stations.csv")
    assert [(row["site"], row["instrument"]) for row in found] == [(one.site, one.serial) for one in pool.VISITS]
    assert not warned(summary(pool_cruise / "cruise/results"), "the water waves")


def test_a_shot_fired_while_a_site_was_empty_is_no_trace(pool_cruise):
    results = pool_cruise / "cruise/results"
    lines = {name: set(read_segy(results / f"gathers/{name}.EHZ.segy").headers.line) for name in ("C", "D", "C_2")}
    assert lines == {"C": {"L1", "L2", "L3", "L4"}, "D": {"L5", "L6", "L7", "L8"}, "C_2": {"L5", "L6", "L7", "L8"}}
    assert not any(gather["empty_traces"] for gather in summary(results / "gathers")["gathers"])
    assert {row["shot"] for row in rows(results / "picks.csv")} >= {"L1_101", "L8_101"}


def test_the_first_screen(pool_cruise):
    overview = summary(pool_cruise / "cruise/results")["overview"]
    assert overview["instruments"][0] == "6 deployments of 5 instruments, at 5 sites."
    assert "Dead: the hydrophone (EDH) of B." in overview["instruments"]
    assert overview["shots"][0] == "248 shots fired, on 8 lines."
    assert "No earthquakes were found." in overview["results"]
    page = (pool_cruise / "cruise/report/index.html").read_text()
    assert page.index("Repair the hydrophone") < page.index('id="contents"')
    assert "--" not in "".join(overview["skipped"])
    assert "± 0.0<" not in page


def test_stationxml_has_each_deployment_with_what_it_recorded(pool_cruise):
    path = pool_cruise / "cruise/results/metadata/stations.xml"
    assert validate_stationxml(str(path)) == (True, ())
    stations = obspy.read_inventory(path)[0].stations
    assert [(one.code, one.alternate_code) for one in stations] == [(one.site, one.serial) for one in pool.VISITS]
    assert all([channel.code for channel in station] == ["EDH", "EHZ"] for station in stations)
    assert stations[2].end_date < stations[5].start_date
    (comment,) = stations[3].comments
    read, true = map(obspy.UTCDateTime, json.loads(comment.value)["drift"]["syncs_instrument_reference"][1])
    assert read - true == pytest.approx(pool.VISITS[3].skew_s)


def test_a_step_with_the_cruise_gives_the_quick_looks_numbers(obsdeck, pool_copy, tmp_path):
    cruise = pool_copy[1]
    for step, table in (("relocate", "relocate/stations.csv"), ("invert tomo", "tomo/profile.csv")):
        obsdeck(*step.split(), "--cruise", cruise, "--out", tmp_path / "out")
        assert (tmp_path / "out" / table.split("/")[1]).read_text() == (cruise / "results" / table).read_text()
    assert summary(tmp_path / "out")["spacing_m"] == 900
    obsdeck("relocate", "--cruise", cruise, "--sound-speed", 1520, "--sound-speed-sigma", 0, "--out", tmp_path / "fast")
    assert summary(tmp_path / "fast")["sound_speed_m_s"] == pytest.approx(1520)


def test_a_line_is_drawn_by_name(obsdeck, pool_cruise, tmp_path):
    gather = pool_cruise / "cruise/results/gathers/E.EHZ.segy"
    ran = obsdeck("section", gather, "--out", tmp_path / "all.png")
    assert summary(tmp_path, "all.summary.json")["lines"] == ["L4", "L7", "L3", "L8"]
    assert "L1" in ran.err
    assert "its lines are" in obsdeck("section", gather, "--line", "L9", "--out", tmp_path / "a.png", status=2).err


def test_only_a_new_instrument_is_cut_and_picked(pool_copy, tmp_path):
    disk, cruise = pool_copy
    shutil.move(disk / "obs/N4", tmp_path / "N4")
    assert warned(shipboard.run_quicklook(cruise), "no recordings from E")
    assert not list((cruise / "results").glob("*/*E.E*"))
    shutil.move(tmp_path / "N4", disk / "obs/N4")
    stages = shipboard.run_quicklook(cruise)["stages"]
    assert (stages["gathers"]["cut"], stages["picks"]["picked"]) == (["E"], ["E.EDH"])
    assert_placed(cruise)
    assert shipboard.run_quicklook(cruise)["rebuilt"] == []


@pytest.fixture
def rerun(pool_copy):
    """The quick look with another deck sheet, as far as the relocation."""
    disk, cruise = pool_copy
    settings = cruise / "cruise.toml"
    settings.write_text(settings.read_text() + '\n[pick]\nphase = "W"\nfigures = false\n')

    def run(**sheet):
        pool.write_sheet(disk / "sheet.csv", **sheet)
        return shipboard.run_quicklook(cruise), cruise

    return run


def test_a_lost_closing_comparison_is_solved_for(rerun):
    done, cruise = rerun(changed={"E": "battery flat"})
    assert_placed(cruise, but=["E"])
    row, visit = by(cruise / "results/stations.csv", "station")["E"], pool.VISITS[4]
    epoch_s = obspy.UTCDateTime(row["clock_epoch"]) - obspy.UTCDateTime(pool.START)
    assert 0 < float(row["sigma_time_s"]) < 0.005
    assert abs(float(row["clock_offset_s"]) - visit.ahead_s(epoch_s)) < 2 * float(row["sigma_time_s"])
    assert float(row["clock_drift_ppm"]) == pytest.approx(3.5, abs=3 * float(row["sigma_drift_ppm"]))
    assert abs(pool.errors_m(cruise)["E"][1]) < 2 * float(row["sigma_depth_m"])
    assert warned(done, "The clock of E was not compared")


@pytest.mark.parametrize(
    ("sheet", "warning"),
    [
        ({"factor": -1000}, "the opposite of the stated sign"),
        ({"skew_heading": "Skew", "factor": -1000}, 'skew_sign = "gps minus instrument" and skew_unit = "ms"'),
        ({"changed": {"A": "19"}}, "contradict the clock correction of A ("),
    ],
)
def test_the_water_waves_check_the_sheet(rerun, sheet, warning):
    done, cruise = rerun(**sheet)
    assert warned(done, warning), done["warnings"]
    assert_placed(cruise, but=sheet.get("changed", ()))


def test_one_unreadable_clock_file_costs_only_its_own_instrument(pool_copy):
    disk, cruise = pool_copy
    pool.write_sheet(disk / "sheet.csv", changed=dict.fromkeys("ABE", ""))
    for visit in pool.VISITS[:2]:
        start, end, read = (
            f"{pool.at(s):%Y-%m-%dT%H:%M:%S.%f}Z" for s in (visit.start_s, visit.end_s, visit.end_s + visit.skew_s)
        )
        (disk / f"clock_{visit.serial}.txt").write_text(f"type: piecewise_linear\n{start} {start}\n{read} {end}\n")
    shipboard.init_cruise(cruise, folders=disk)
    (disk / "clock_N2.txt").write_text("type: piecewise_linear\nsmudged\n")
    with pytest.raises(InputError, match=r"clock_N2\.txt, line 2"):
        shipboard.run_quicklook(cruise)
    assert warned(summary(cruise / "results"), "The clock of B, E was not compared")
    assert_placed(cruise, but=["B", "E"])


def test_errors_name_the_users_file_and_the_setting(obsdeck, pool_copy):
    settings = pool_copy[1] / "cruise.toml"
    text = settings.read_text()
    settings.write_text(text.replace("depth_m = 8.0", ""))
    error = obsdeck("quicklook", pool_copy[1], status=2).err.splitlines()[-1]
    assert ("nav/L1.txt, line 1" in error, "depth_m under [source]" in error, "--" in error) == (True, True, False)
    for right, wrong, cause in (("spacing =", "spacin =", "did you mean spacing"), ("= 900", '= "wide"', "number")):
        settings.write_text(text.replace(right, wrong))
        error = obsdeck("quicklook", pool_copy[1], status=2).err
        assert (f"line {len(text.splitlines())}: invert.tomo." in error, cause in error) == (True, True), error


def test_the_console_opens_with_the_quick_looks_results(pool_copy):
    cruise = pool_copy[1]
    with (cruise / "cruise.toml").open("a") as file:
        file.write(f'\n[telemetry]\nbroker = "127.0.0.1:{free_port()}"\n')
    stages = summary(cruise / "results")["stages"]
    picks = [row for row in rows(cruise / "results/picks.csv") if (row["station"], row["phase"]) == ("D", "W")]
    with console(cruise) as client:
        models = wait_for(lambda: client.get("models")["models"])
        assert [models[name]["rms_s"] for name in ("relocate", "tomo")] == [
            stages[name]["rms_s"] for name in ("relocate", "tomo")
        ]
        assert [one["name"] for one in client.get("state")["sections"]] == [visit.station for visit in pool.VISITS]
        traces = wait_for(lambda: client.get("section?station=D")["traces"])
        shown = {trace["shot"]: trace["picks"]["W"]["time_s"] for trace in traces if "W" in trace["picks"]}
        assert len(shown) > 100
        assert shown.items() <= {row["shot"]: float(row["time_s"]) for row in picks}.items()
        assert client.get(f"waveforms?channel=EHZ&id={traces[0]['id']}")
        depths_m = [station["best"][2] for station in client.get("map")["stations"]]
        assert depths_m == pytest.approx(column(rows(cruise / "results/stations.csv"), "depth_m"), abs=0.01)


def test_a_cruise_of_gathers_is_placed_by_their_headers(pool_cruise, tmp_path):
    shipboard.init_cruise(tmp_path, folders=pool_cruise / "cruise/results/gathers", sound_speed=pool.WATER_M_S)
    with (tmp_path / "cruise.toml").open("a") as file:
        file.write('\n[pick]\nphase = "W"\nfigures = false\n')
    shipboard.run_quicklook(tmp_path)
    assert np.abs(list(pool.errors_m(tmp_path).values())).max() < 6
    assert len(pool.errors_m(tmp_path)) == 6


def test_picks_that_name_site_line_and_number_find_their_deployments(pool_copy, tmp_path):
    disk, cruise = pool_copy
    table = ["Site,Line,SP,Phase,Time (s)"] + [
        f"{row['station'][0]},{row['shot'].replace('_', ',')},Pw,{row['time_s']}"
        for row in rows(cruise / "results/picks.csv")
        if row["phase"] == "W"
    ]
    (disk / "times.csv").write_text("\n".join(table))
    shutil.rmtree(disk / "obs")
    shipboard.init_cruise(tmp_path / "picked", folders=disk, source_depth_m=pool.SOURCE_M, layback_m=70)
    shipboard.run_quicklook(tmp_path / "picked")
    assert_placed(tmp_path / "picked")


def shift_a_pick(cruise, shot, by_s):
    """As a person would, in results/picks.csv. Returns its new time."""
    table = rows(cruise / "results/picks.csv")
    (row,) = (row for row in table if (row["shot"], row["station"], row["phase"]) == (shot, "A", "W"))
    row["time_s"] = f"{float(row['time_s']) + by_s:.6f}"
    write_csv(cruise / "results/picks.csv", **{name: [row[name] for row in table] for name in row})
    return row["time_s"]


def edited(cruise):
    return {row["shot"]: row["time_s"] for row in rows(cruise / "results/picks.csv") if row["picker"] == "person"}


def test_an_edit_follows_its_shot_when_a_new_line_renames_it(rerun, pool_copy, tmp_path):
    disk, cruise = pool_copy
    later = [shutil.move(log, tmp_path) for log in sorted((disk / "nav").iterdir())[1:]]
    rerun()
    time_s = shift_a_pick(cruise, "110", 0.003)
    rerun()
    for log in later:
        shutil.move(log, disk / "nav")
    rerun()
    assert edited(cruise) == {"L1_110": time_s}


def test_an_edit_made_after_the_first_report_is_kept(rerun, pool_copy, monkeypatch):
    cruise, made = pool_copy[1], []

    def meanwhile(text):
        if text.startswith("A first report") and not made:
            made.append(shift_a_pick(cruise, "L2_110", 0.003))

    monkeypatch.setattr("shipboard.quicklook._whole.announce", meanwhile)
    rerun()
    assert edited(cruise) == {"L2_110": made[0]}


def test_wrong_shot_times_give_no_positions_and_no_models(rerun, pool_copy):
    random = np.random.default_rng(3)
    for log in (pool_copy[0] / "nav").iterdir():
        head, *cells = (line.split(";") for line in log.read_text().splitlines())
        for row in cells:
            logged = datetime.strptime(f"{row[1]} {row[2]}Z", "%d.%m.%Y %H:%M:%S.%f%z")
            row[1:3] = f"{logged + timedelta(seconds=random.uniform(-0.5, 0.5)):%d.%m.%Y;%H:%M:%S.%f}".split(";")
        log.write_text("".join(";".join(row) + "\n" for row in (head, *cells)))
    done, _ = rerun()
    assert done["warnings"][0].startswith("The shots' times or positions seem to be wrong")
    assert not done["stages"].keys() & {"relocate", "profile", "tomo", "quakes"}
    assert done["overview"]["next_steps"][0].startswith("Check the shot log")
