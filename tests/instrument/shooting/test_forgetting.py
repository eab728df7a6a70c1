"""A witness goes quiet or is slow, or the controller restarts: what was held against a shot must still stand."""

import pytest

from instrument._shooting._terminal import OperatorTerminal
from obsdeck.basics._time import SECOND
from obsdeck.cruise._cruise import load_cruise
from obsdeck.journals._journal import Journal
from obsdeck.journals._shot_records import read_fired_shots
from testbeds.shooting_rig import Deck, place

TRITECH = 'format = "tritech", max_range_m = 100'


def slow_down(deck, sensor, interval_s):
    device = deck.cables[sensor].device
    line = device._line
    device._line = lambda time_ns: line(time_ns) if time_ns // SECOND % interval_s == 0 else b""


def typed(deck, line):
    return OperatorTerminal(deck.cruise, deck.controller, None, None, None)._carry_out(line, deck.link.now)


@pytest.mark.parametrize(("sensor", "depth_m"), [("winch", 60), ("sounder", 150)])
def test_a_false_echo_is_not_believed_when_the_witness_against_it_goes_quiet(tmp_path, sensor, depth_m):
    deck = Deck(tmp_path, "lowered", altimeter=TRITECH)
    deck.height_m = 2500 - depth_m
    deck.cables["altimeter"].device._line = lambda _: b"050.000m\r\n"
    deck.arm().run(10).fail(sensor, "silence")
    assert not deck.run(60).commands()
    assert f"no recent depth from the {sensor}" in deck.controller.holds["depth"]


@pytest.mark.parametrize("sensor", ["winch", "altimeter"])
def test_a_slow_sensor_serves_once_its_interval_is_set(tmp_path, sensor):
    deck = Deck(tmp_path, "lowered", source="steady_s = 10")
    slow_down(deck, sensor, 10)
    assert not deck.arm().run(60).commands()
    text = deck.cruise.file.read_text()
    deck.cruise.file.write_text(text.replace(f'/{sensor}"', f'/{sensor}", interval_s = 10'))
    deck.cruise = load_cruise(tmp_path)
    deck.restart()
    assert deck.arm().run(60).box.triggers


@pytest.mark.parametrize("kind", ["lowered", "towed"])
def test_a_stuck_altimeter_stays_in_doubt_over_a_restart_until_it_is_trusted(tmp_path, kind):
    deck = Deck(tmp_path, kind).run(8)
    deck.fail("altimeter", "stuck", 60)
    deck.run(2).height_m += 25
    deck.run(5).restart()
    assert not deck.arm().run(30).commands()
    deck.height_m -= 25
    assert typed(deck.run(30), "trust-altimeter") == "done"
    assert not deck.run(20).commands()
    assert deck.arm().run(20).box.triggers


def test_a_stuck_altimeter_is_not_forgiven_by_hauling_far_and_lowering_again(tmp_path):
    deck = Deck(tmp_path, "lowered").run(8)
    deck.fail("altimeter", "stuck")
    for deck.height_m in [*range(100), *range(100, 59, -1)]:
        deck.run(1)
    assert not deck.arm(100).run(30).commands()


def test_a_false_echo_within_the_depth_tolerance_is_known_by_its_step(tmp_path):
    deck = Deck(tmp_path, "towed")
    deck.height_m = 25
    deck.run(8).fail("altimeter", "offset")
    for deck.height_m in range(25, 41):
        deck.run(1)
    assert not deck.arm(200).run(30).commands()
    assert "stepped by -20 m" in deck.controller.holds["depth"]
    assert "may be 40 m up" in deck.controller.holds["depth"]


def test_relief_that_the_winch_follows_holds_no_shot(tmp_path):
    deck = Deck(tmp_path, "towed").run(8)
    for _ in range(100):
        deck.water_m -= 0.3
        deck.run(1)
    assert deck.controller.holds["depth"] == ""
    assert deck.arm(0.2).run(20).box.triggers


@pytest.mark.parametrize("course", ["", "123.0"])
def test_a_ship_on_station_may_shoot_though_its_mast_rolls(tmp_path, course):
    deck = Deck(tmp_path, "lowered")
    deck.cables["gps"].device._motion = lambda *_: ("0.30", course)
    assert deck.arm(70).run(20).box.triggers


def test_a_track_against_the_course_holds_fire(tmp_path):
    deck = Deck(tmp_path, "airgun")
    start_ns = deck.link.true_ns
    deck.ship_m = lambda time_ns: (0, 2.5 * (time_ns - start_ns) / SECOND)
    deck.cables["gps"].device._motion = lambda *_: ("4.86", "180.0")
    assert not deck.arm().run(30).commands()


@pytest.mark.parametrize(("stages", "fires"), [(["launched"], False), (["launched", "recovered"], True)])
def test_a_relaunch_near_the_surveyed_site_is_guarded(tmp_path, stages, fires):
    deck = Deck(tmp_path, "towed")
    latitude, longitude = place(0, -600)
    for stage in stages:
        journal = Journal(tmp_path / "deck/journal.jsonl")
        journal.append(2**62, "stage", station="OBH1", stage=stage, latitude=latitude, longitude=longitude)
    deck.ship_m = lambda _: (0, -500)
    deck.restart()
    assert bool(deck.arm().run(30).box.triggers) == fires


@pytest.mark.parametrize("restart", [False, True])
def test_a_hold_from_afar_refuses_the_next_arming_once(tmp_path, restart):
    deck = Deck(tmp_path, "airgun").arm().run(14)
    deck.network.waiting = b"HOLD diver in the water\n"
    deck.run(0.3)
    if restart:
        deck.restart()
    assert "diver in the water" in deck.run(8).controller.arm(deck.link.now)
    deck.run(1).restart()
    deck.arm()


def test_a_step_in_gps_time_flags_shots_over_a_restart_until_the_time_is_trusted(tmp_path):
    deck = Deck(tmp_path, "airgun").run(14)
    deck.fail("gps", "time-step")
    deck.run(15).restart()
    assert "stepped" in deck.run(8).controller.arm(deck.link.now)
    flagged = len(deck.arm().run(14).box.triggers)
    typed(deck, "hold")
    assert typed(deck.run(4), "trust-time") == "done"
    shots, _ = read_fired_shots(deck.arm().run(14).cruise.shot_journal)
    assert [bool(shot.time_doubt) for shot in shots] == [True] * flagged + [False] * (len(shots) - flagged)
    assert len(shots) > flagged > 0


def test_a_damaged_line_that_may_be_a_shutdown_is_one(tmp_path):
    deck = Deck(tmp_path, "airgun", source="mammal_wait_s = 1800").arm().run(8)
    deck.network.waiting = b"MAMMALS whale\n"
    path = deck.run(2).cruise.shot_journal
    path.write_text("".join(f"{line[:20] if 'mammals' in line else line}\n" for line in path.read_text().splitlines()))
    deck.restart()
    assert deck.run(21).controller.acknowledge(deck.link.now) == ""
    assert "marine-mammal shutdown" in deck.controller.arm(deck.link.now)


def test_what_was_typed_during_a_stall_ends_no_shutdown(tmp_path):
    deck = Deck(tmp_path, "airgun").run(8)
    typed(deck, "mammals")
    deck.run(2).link.stall(deck.cables, 20)
    assert "stalled" in typed(deck.run(0.1), "clear")
    assert deck.controller.ledger.mammals
