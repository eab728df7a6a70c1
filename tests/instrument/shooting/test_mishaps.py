"""Rare orders of events."""

from dataclasses import replace

import pytest

from firmware_host.deck_gear import _firing_box as wire
from firmware_host.deck_gear._hold_port import parse_hold
from obsdeck.basics._time import SECOND
from obsdeck.journals._shot_records import read_fired_shots
from testbeds.shooting_rig import Deck
from tests.instrument.shooting.test_interlocks import LINE

SOFT = "soft_start_s = 18\nsoft_start_steps = 4\nlongest_pause_s = 30"


def resumed(deck):
    assert deck.run(25).controller.acknowledge(deck.link.now) == ""
    return deck.arm(1).run(15)


def test_one_outlying_fix_holds_fire_and_is_not_logged(tmp_path):
    deck = Deck(tmp_path, "lowered").arm().until("COUNTDOWN")
    wild_ns = deck.controller.plan.time_ns - SECOND
    deck.ship_m = lambda ns: (100 * (ns == wild_ns), 0)
    assert deck.run(30).box.triggers[0].true_ns > wild_ns + 10 * SECOND
    assert deck.controller.ledger.shots[-1].longitude == pytest.approx(179.999, abs=1e-6)


def test_a_shutdown_that_was_answered_survives_a_crash(tmp_path):
    deck = Deck(tmp_path, "airgun", source="mammal_wait_s = 1800").arm().until("GATE_OPEN")
    deck.network.waiting = b"MAMMALS, port bow\n"
    assert deck.run(0.125).network.answers == b"HELD\n"
    deck.restart()
    deck.run(25).controller.acknowledge(deck.link.now)
    assert "port bow" in deck.controller.arm(deck.link.now)


@pytest.mark.parametrize("mishap", ["slow release", "RELEASING", "GATE_OPEN"])
def test_no_second_source_is_released_while_one_is_known_to_hang(tmp_path, mishap):
    deck = Deck(tmp_path, "towed")
    if mishap == "slow release":
        deck.box._release_ns = 9 * SECOND
        deck.arm().until("LOCKED_OUT")
    else:
        deck.arm().until(mishap).restart()
    assert (len(resumed(deck).box.releases), len(deck.box.triggers)) == (1, 1)


def test_a_time_break_heard_after_the_acknowledgement_is_recorded_and_skips_no_soft_start(tmp_path):
    deck = Deck(tmp_path, "airgun", source=SOFT.replace("30", "300")).arm().run(40).until("GATE_OPEN")
    deck.fail("firing-box", "silence", 30)
    deck.run(25).controller.mammals("whale", deck.link.now)
    assert deck.controller.acknowledge(deck.link.now) == ""
    assert deck.run(20).controller.all_clear(deck.link.now) == ""
    assert len(read_fired_shots(deck.cruise.shot_journal)[0]) == (count := len(deck.box.triggers))
    assert [one.level for one in deck.arm(1).run(10).box.triggers[count - 1 : count + 1]] == [100, 25]


def test_a_soft_start_does_not_end_in_a_full_shot_off_every_line(tmp_path):
    deck = Deck(tmp_path, "airgun", source=f"{SOFT}\n{LINE}").arm().run(60)
    assert [one.level for one in deck.box.triggers] == [25, 50, 75]


@pytest.mark.parametrize("source", [SOFT, "longest_pause_s = 30"])
def test_extending_the_arming_does_not_hide_a_long_pause(tmp_path, source):
    deck = Deck(tmp_path, "airgun", source=source).arm().run(20)
    deck.fail("heading", "silence", 60)
    count = len(deck.arm(10).box.triggers)
    assert len(deck.run(90).box.triggers) == count


def test_a_range_to_a_recorder_that_is_not_listed_counts(tmp_path):
    deck = Deck(tmp_path, "towed")
    deck.cables["ranges"].device._line = lambda _: wire.sentence("POBDR", 1, "OBH9", 20)
    assert not deck.arm().run(20).commands()
    assert "OBH9" in deck.controller.holds["keep-off"]


def test_a_journal_with_a_damaged_end_locks_out_and_skips_a_number(tmp_path):
    deck = Deck(tmp_path, "lowered").arm().until("GATE_OPEN")
    deck.cruise.shot_journal.write_bytes(deck.cruise.shot_journal.read_bytes()[:-30])
    for _ in range(2):
        deck.restart()
        assert "damaged" in deck.controller.arm(deck.link.now)
    assert resumed(deck).box.triggers[-1].shot == 2


def test_the_briefest_turn_of_the_key_disarms(tmp_path):
    deck = Deck(tmp_path, "lowered").arm().until("COUNTDOWN")
    status = deck.controller.interlocks.box.status
    deck.controller.received("firing-box", wire.encode(replace(status, key_on=0)) + wire.encode(status), deck.link.now)
    assert not deck.run(20).commands()


def test_an_impossible_time_break_is_a_misfire(tmp_path, monkeypatch):
    monkeypatch.setattr("sim.devices._firing_box._BREAK_US", 10**18)
    assert Deck(tmp_path, "lowered").arm().until("LOCKED_OUT").entries("misfire")


@pytest.mark.parametrize(
    ("text", "meaning"),
    [("HOLD: boat", (False, "boat")), ("hold!", (False, "")), ("Mammal 2", (True, "2")), ("ARM", None)],
)
def test_a_hold_is_understood_however_it_is_punctuated(text, meaning):
    assert parse_hold(text) == meaning
