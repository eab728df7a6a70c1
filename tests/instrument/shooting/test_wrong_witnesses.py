"""One sensor, clock or memory is wrong, while the others are right."""

import os

import pytest

from firmware_host.links._sentences import sentence
from instrument._shooting._recorders import recorders_of
from instrument._shooting._shots_table import ShotsTable
from instrument._shooting._unchecked_sensors import unchecked_sensors
from obsdeck import InputError
from obsdeck.basics._time import SECOND
from obsdeck.journals._journal import Journal
from obsdeck.journals._shot_records import read_fired_shots, shot_columns
from testbeds.shooting_rig import Deck, place, write_cruise

ECHOES = {
    "tritech": lambda _: b"050.000m\r\n",
    "nmea": lambda _: sentence("SDDBT", "", "f", 50.0, "M", "", "F"),
    "isa500": lambda _: sentence("ISADS", "050.000", "M", "04.0", "C"),
    "valeport": lambda _: sentence("PRVAT", "50.000", "M", "0020.3", "dBar"),
}


@pytest.mark.parametrize("kind", ECHOES)
@pytest.mark.parametrize(("depth_m", "words"), [(60, "least_depth_m"), (2300, "disagree|least_depth_m")])
def test_a_steady_false_echo_is_not_the_bottom(tmp_path, kind, depth_m, words):
    deck = Deck(tmp_path, "lowered", altimeter=f'format = "{kind}", max_range_m = 100')
    deck.height_m, deck.cables["altimeter"].device._line = 2500 - depth_m, ECHOES[kind]
    assert not deck.arm().run(30).commands()
    assert deck.controller.holds["bottom"] == ""
    assert any(word in deck.controller.holds["depth"] for word in words.split("|"))


@pytest.mark.parametrize("kind", ["lowered", "towed"])
def test_no_shot_in_shallow_water_until_the_least_depth_is_set(tmp_path, kind):
    for name, source, fires in (("a", "", False), ("b", "least_depth_m = 40", True)):
        deck = Deck(tmp_path / name, kind, source=source)
        deck.water_m = 80
        assert bool(deck.arm().run(20).box.triggers) == fires


@pytest.mark.parametrize("kind", ["lowered", "towed"])
def test_an_altimeter_that_sticks_while_the_winch_hauls(tmp_path, kind):
    deck = Deck(tmp_path, kind).run(8)
    deck.fail("altimeter", "stuck")
    deck.run(2).height_m += 25
    assert not deck.arm(3).run(30).commands()
    assert "stood still while the source went 25 m up" in deck.controller.holds["depth"]


def test_a_frozen_position_is_not_believed_against_the_speed(tmp_path):
    deck = Deck(tmp_path, "airgun", source="keep_off_m = 100")
    start_ns = deck.link.true_ns
    deck.ship_m = lambda ns: (0, -1400 + 2.52 * (ns - start_ns) / SECOND)
    deck.arm().run(20).fail("gps", "stuck")
    frozen_ns = deck.link.true_ns
    assert deck.run(200).box.triggers[-1].true_ns < frozen_ns + 5 * SECOND
    assert "by the receiver's speed" in deck.controller.holds["position"]


def test_a_range_that_the_position_contradicts_clears_nothing(tmp_path):
    deck = Deck(tmp_path, "towed")
    deck.ship_m, deck.range_m = lambda _: (0, -820), 900.0
    assert not deck.arm().run(20).commands()


def test_a_stall_disarms_and_what_was_buffered_is_not_taken_for_fresh(tmp_path):
    deck = Deck(tmp_path, "towed")
    deck.ship_m, deck.range_m = lambda _: (0, -740), 165.0
    deck.arm().until("COUNTDOWN").link.stall(deck.cables, 2)
    deck.range_m = None
    deck.link.stall(deck.cables, 30)
    assert "stalled" in deck.run(0.2).controller.arm(deck.link.now)
    assert "stalled" in deck.controller.why_safe
    assert not deck.arm(2).run(30).box.triggers
    assert "by position" in deck.controller.holds["keep-off"]


def positions(cruise):
    return {tuple(round(degrees, 5) for degrees in one.position) for one in recorders_of(cruise)}


@pytest.mark.parametrize(("sigma", "north_m", "both"), [(3, -700, True), ("", 0, True), ("", -800, False)])
def test_a_result_replaces_only_a_position_that_it_agrees_with(tmp_path, sigma, north_m, both):
    cruise = write_cruise(tmp_path, "towed")
    (tmp_path / "results").mkdir()
    cruise.stations.rename(result := tmp_path / "results/stations.csv")
    cruise.stations.write_text(
        "station,latitude,longitude,sigma_xy_m\nOBH1,{},{},{}\n".format(*place(0, north_m), sigma)
    )
    os.utime(result, (2e9, 2e9))
    assert len(positions(cruise)) == 1 + both


def test_a_launch_logged_at_the_console_is_guarded_until_it_is_undone(tmp_path):
    cruise, journal = write_cruise(tmp_path, "towed"), Journal(tmp_path / "deck/journal.jsonl")
    latitude, longitude = place(3000, 0)
    journal.append(SECOND, "stage", station="OBH1", stage="launched", latitude=latitude, longitude=longitude)
    assert len(positions(cruise)) == 2
    journal.append(SECOND, "stage", station="OBH1", stage="undo")
    assert len(positions(cruise)) == 1


@pytest.mark.parametrize("trigger", ["gate", "software"])
@pytest.mark.parametrize("device", ["pps", "firing-box"])
def test_the_wrong_edge_at_either_end_holds_fire(tmp_path, trigger, device):
    deck = Deck(tmp_path, "airgun", trigger)
    deck.fail(device, "inverted")
    assert not deck.arm().run(30).commands()
    assert "wrong edge" in deck.controller.holds["box PPS"]


@pytest.mark.parametrize("fault", ["stray-pulse", "offset"])
def test_a_shot_that_is_reported_before_its_time_is_timed_by_the_report(tmp_path, fault):
    deck = Deck(tmp_path, "airgun")
    deck.fail("firing-box", fault)
    (fired,) = deck.arm().run(30).box.triggers
    (shot,), (warning,) = read_fired_shots(deck.cruise.shot_journal)
    assert abs(shot.time_ns - fired.true_ns) <= 2_000_000
    assert "in doubt" in warning
    assert shot_columns([shot], deck.controller.source)["sigma_time_s"] == [0.04]
    assert "before its time" in deck.controller.why_safe


def test_a_step_in_gps_time_disarms_and_is_told_on_export(tmp_path):
    deck = Deck(tmp_path, "airgun").arm().run(14)
    count = len(deck.box.triggers)
    deck.fail("gps", "time-step")
    assert len(deck.run(40).box.triggers) == count
    assert "stepped by +2.000 s" in deck.controller.why_safe
    assert "stepped" in deck.controller.arm(deck.link.now)
    shots, warnings = read_fired_shots(deck.arm(1).run(14).cruise.shot_journal)
    assert f"stepped by +2.000 s before shot {count + 1}" in warnings[0]
    assert [bool(shot.time_doubt) for shot in shots] == [False] * count + [True] * (len(shots) - count)
    assert len(shots) > count > 0


def test_a_shutdown_in_a_dry_run_binds_the_real_run_and_the_reverse(tmp_path):
    deck = Deck(tmp_path, "airgun")
    deck.restart(dry_run=True)
    deck.network.waiting = b"MAMMALS two whales\n"
    assert deck.run(1).network.answers == b"HELD\n"
    for dry_run in (False, True):
        deck.restart(dry_run)
        assert "two whales" in deck.run(8).controller.arm(deck.link.now)
    assert deck.run(10).controller.all_clear(deck.link.now) == ""
    deck.restart()
    assert deck.arm().run(10).box.triggers


def test_the_watch_comes_before_a_first_shot_and_after_a_long_pause(tmp_path):
    deck = Deck(tmp_path, "airgun", source="watch_s = 40\nlongest_pause_s = 30").arm()
    assert deck.run(60).controller.watch(deck.link.now) == ""
    assert not deck.run(39).commands()
    count = len(deck.run(30).box.triggers)
    deck.controller.disarm("a pause", deck.link.now)
    assert len(deck.arm(40).run(60).box.triggers) == count > 3


def test_a_lost_journal_is_noticed_before_the_table_is_touched(tmp_path):
    deck = Deck(tmp_path, "airgun").arm().run(20)
    table = tmp_path / "shots/shots.csv"
    ShotsTable(table, deck.controller.ledger, deck.controller.source).write()
    deck.cruise.shot_journal.unlink()
    deck.restart()
    with pytest.raises(InputError, match=f"shots up to {len(deck.box.triggers)}, which the journal"):
        ShotsTable(table, deck.controller.ledger, deck.controller.source)


@pytest.mark.parametrize(("line", "state"), [(0, "SAFE"), (2, "LOCKED_OUT")])
def test_a_damaged_line_amid_the_journal_is_told(tmp_path, line, state):
    deck = Deck(tmp_path, "airgun").arm().run(20).until("COUNTDOWN")
    lines = deck.cruise.shot_journal.read_text().splitlines()
    lines[line] = lines[line][:20]
    deck.cruise.shot_journal.write_text("\n".join(lines) + "\n")
    deck.restart()
    assert f"line {line + 1} is damaged" in deck.controller.ledger.warnings[0]
    assert deck.controller.state.name == state


def test_check_names_the_sensors_that_stand_alone(tmp_path):
    cruise = write_cruise(tmp_path, "towed", altimeter='format = "valeport", max_range_m = 100')
    assert "false echo" not in " ".join(unchecked_sensors(cruise.settings))
    cruise = write_cruise(tmp_path, "towed")
    assert "with no pressure sensor an altimeter" in " ".join(unchecked_sensors(cruise.settings))
    bare = cruise.settings.sensors.model_copy(update={"winch": None, "ranges": None})
    said = " ".join(unchecked_sensors(cruise.settings.model_copy(update={"sensors": bare})))
    assert "false echo" in said
    assert "GPS position" in said
