import itertools

import numpy as np
import pytest

from instrument._shooting._machine import TRANSITIONS, Action, State
from obsdeck.basics._time import SECOND
from obsdeck.journals._shot_records import read_fired_shots
from testbeds.shooting_rig import GEOD, Deck, Killed, place
from tests.instrument.shooting.test_interlocks import LINE

each_trigger = pytest.mark.parametrize("trigger", ["gate", "software"])


def test_the_table_has_one_way_to_the_gate_and_one_way_out_of_a_lockout():
    def into(state):
        return {
            (before.name, event.name)
            for (before, event), (after, _) in TRANSITIONS.items()
            if after is state is not before
        }

    assert into(State.GATE_OPEN) == {("COMMITTING", "SAVED")}
    assert into(State.COMMITTING) == {("COUNTDOWN", "DUE")}
    assert [action for _, action in TRANSITIONS.values()].count(Action.OPEN_GATE) == 1
    assert [key[1].name for key, (after, _) in TRANSITIONS.items() if key[0] is State.LOCKED_OUT is not after] == [
        "ACKNOWLEDGE"
    ]


@each_trigger
@pytest.mark.parametrize("kind", ["lowered", "towed"])
def test_one_arming_gives_one_shot_on_the_second(tmp_path, kind, trigger):
    deck = Deck(tmp_path, kind, trigger)
    assert not deck.run(30).commands()
    deck.heading_deg = 90
    (fired,) = deck.arm().run(60).box.triggers
    (shot,), warnings = read_fired_shots(deck.cruise.shot_journal)
    assert (fired.true_ns % SECOND, shot.planned_ns, shot.time_ns, warnings) == (
        0,
        fired.true_ns,
        fired.true_ns + 150_000,
        [],
    )
    assert shot.timed_by == f"time break after {'PPS edge' if trigger == 'gate' else 'software trigger'}"
    latitude, longitude = place(-100 * (kind == "towed"), 0)
    assert GEOD.inv(shot.longitude, shot.latitude, longitude, latitude)[2] < 0.05
    assert (shot.depth_m, deck.controller.state) == (2500 - deck.height_m, State.SAFE)


@each_trigger
def test_a_hold_closes_an_open_gate_and_the_box_confirms_it(tmp_path, trigger):
    deck = Deck(tmp_path, "lowered", trigger).arm().until("GATE_OPEN")
    deck.network.waiting = b"hold <b>boat</b>\x1b[2J\n"
    assert (deck.run(10).box.triggers, deck.network.answers, deck.controller.state) == ([], b"HELD\n", State.SAFE)
    assert deck.entries("cancelled")[0].fields["reason"] == "held from the network: <b>boat</b>[2J"


def test_a_hold_between_shots_is_shown_journalled_and_refuses_the_next_arming(tmp_path):
    deck = Deck(tmp_path, "lowered", "gate").run(5)
    deck.network.waiting = b"hold diver\nhold diver\n"
    controller, reason = deck.run(1).controller, "held from the network: diver"
    assert [own.fields["reason"] for own in deck.entries("disarmed")] == [controller.why_safe] == [reason]
    assert reason in controller.arm(deck.link.now)
    assert (deck.run(30).box.triggers, controller.state) == ([], State.SAFE)
    assert len(deck.arm().run(30).box.triggers) == 1


@each_trigger
def test_a_slow_disk_skips_the_shot(tmp_path, trigger):
    deck = Deck(tmp_path, "lowered", trigger).arm().until("COUNTDOWN")
    deck.disk_stall_s = 0.7
    assert not deck.run(20).commands()
    assert "late" in deck.entries("cancelled")[0].fields["reason"]


def test_a_late_software_trigger_is_not_sent(tmp_path):
    deck = Deck(tmp_path, "lowered", "software").arm().until("GATE_OPEN")
    deck.link.true_ns = deck.controller.plan.time_ns + 2_000_000
    assert deck.run(2).box.triggers == []
    assert "late" in deck.entries("cancelled")[0].fields["reason"]


@pytest.mark.parametrize(
    ("kind", "fault", "entry"), [("lowered", "misfire", "misfire"), ("towed", "no-release", "unconfirmed")]
)
def test_a_lockout_lasts_its_wait_and_through_a_restart(tmp_path, kind, fault, entry):
    deck = Deck(tmp_path, kind)
    deck.fail("firing-box", fault, 20)
    deck.arm().until("LOCKED_OUT")
    assert deck.entries(entry)
    assert "wait are left" in deck.controller.acknowledge(deck.link.now)
    deck.restart()
    assert "locked out" in deck.run(25).controller.arm(deck.link.now)
    assert deck.controller.acknowledge(deck.link.now) == ""
    assert deck.arm().run(20).box.triggers[-1].went_off
    assert [slot for _, slot in deck.box.releases] == [1, 2] * (kind == "towed")


def test_arming_needs_the_key_and_times_out(tmp_path):
    deck = Deck(tmp_path, "lowered", source="armed_s = 30")
    deck.fail("firing-box", "key-off", 6)
    assert deck.run(5).controller.arm(deck.link.now) == "the key is off"
    deck.height_m = 20
    deck.arm().run(31).height_m = 0
    assert (deck.run(30).commands(), deck.controller.why_safe) == ([], "the arming timed out")


def test_the_magazine_empties_and_a_hanging_source_is_not_released_twice(tmp_path):
    deck = Deck(tmp_path, "towed", source="magazine = 2").arm().until("COUNTDOWN")
    deck.restart()
    for _ in range(3):
        deck.arm().run(15)
    assert (len(deck.box.releases), len(deck.box.triggers), deck.controller.holds["magazine"]) == (
        2,
        2,
        "the magazine is empty",
    )
    deck.controller.disarm("reloading", deck.link.now)
    assert deck.controller.reload(deck.link.now) == ""
    assert len(deck.arm().run(15).box.triggers) == 3


@each_trigger
@pytest.mark.parametrize("kind", ["lowered", "towed"])
def test_a_kill_at_each_step_never_repeats_a_shot_or_loses_its_record(tmp_path, monkeypatch, kind, trigger):
    """The steps are every tick of the shot, and just before and just after every write to the journal."""
    monkeypatch.setattr("os.fsync", lambda _: None)
    outcomes = set()
    for step in itertools.count():
        deck, steps = Deck(tmp_path / str(step), kind, trigger, source="lockout_s = 0").arm(), itertools.count()

        def maybe_die(_=None, steps=steps, step=step):
            if next(steps) == step:
                raise Killed

        deck.before_write = deck.after_write = maybe_die
        try:
            while deck.controller.state is not State.SAFE:
                maybe_die()
                deck.run(0.125)
            break
        except Killed:
            for _ in range(16):
                deck.link.true_ns += SECOND // 8
                deck.box.advance(deck.link.true_ns)
        deck.restart()
        sent, before = len(deck.commands()), list(deck.box.triggers)
        assert len(deck.run(15).commands()) == sent
        assert [(s.shot, s.time_ns) for s in read_fired_shots(deck.cruise.shot_journal)[0]] == [
            (t.shot, t.true_ns + 150_000) for t in before
        ]
        outcomes.add((len(before), deck.controller.state.name, bool(deck.entries("unknown"))))
        deck.controller.acknowledge(deck.link.now)
        assert deck.arm(1).run(15).box.triggers[-1].shot > max((t.shot for t in before), default=0)
        assert len(deck.box.triggers) == len(before) + 1
    assert outcomes >= {(0, "SAFE", False), (0, "LOCKED_OUT", True), (1, "LOCKED_OUT", True), (1, "SAFE", False)}


@each_trigger
def test_an_airgun_by_time_with_dither(tmp_path, trigger):
    deck = Deck(tmp_path, "airgun", trigger, source="interval_s = 10\ndither_s = 2").arm().run(400)
    times_s = np.array([one.true_ns % (10_000 * SECOND) for one in deck.box.triggers]) / SECOND
    assert set(np.diff(np.round(times_s / 10))) == {1}
    assert 1.5 < np.abs((times_s + 5) % 10 - 5).max() <= 2


@each_trigger
def test_an_airgun_by_distance_while_the_speed_changes(tmp_path, trigger):
    deck = Deck(
        tmp_path,
        "airgun",
        trigger,
        source=f"spacing_m = 50\n{LINE.replace(str(place(0, 5000)[0]), str(place(0, 620)[0]))}",
    )
    start_ns = deck.link.true_ns
    deck.ship_m = lambda ns: (30, -100 + 2.5 * (t := (ns - start_ns) / SECOND) + 20 * np.sin(t / 40))
    along_m = [deck.ship_m(one.true_ns)[1] - 40 for one in deck.arm().run(400).box.triggers]
    assert along_m == pytest.approx(np.arange(0, 601, 50), abs=0.6)
    assert {shot.line for shot in deck.controller.ledger.shots} == {"L1"}


def test_soft_start_and_a_marine_mammal_shutdown(tmp_path):
    def levels():
        found, deck.box.triggers = [one.level for one in deck.box.triggers], []
        return found

    deck = (
        Deck(tmp_path, "airgun", source="soft_start_s = 36\nsoft_start_steps = 4\nlongest_pause_s = 30").arm().run(48)
    )
    assert levels() == [25, 25, 50, 50, 75, 75, 100, 100]
    deck.network.waiting = b"MAMMALS two whales\n"
    deck.run(5).restart()
    assert "two whales" in deck.run(8).controller.arm(deck.link.now)
    assert "wait are left" in deck.controller.all_clear(deck.link.now)
    assert (deck.run(8).controller.all_clear(deck.link.now), levels()) == ("", [])
    deck.arm(1).run(50).fail("heading", "silence", 40)
    assert levels()[:3] == [25, 25, 50]
    assert "new soft start" in deck.run(60).controller.why_safe
