import asyncio
import shutil
import time
from types import SimpleNamespace

import numpy as np
import pytest

from firmware_host.links._program import Now
from instrument._recording._jumps import ForwardJumps
from instrument._recording._sent_settings import as_configured
from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.basics._time import DAY, SECOND
from obsdeck.cruise._cruise import load_cruise
from obsdeck.journals._clock_records import Comparison, Reset
from obsdeck.journals._journal import Entry, read_journal
from obsdeck.journals._messages import RecorderState, Reply, Status
from shipboard.deck import _watch
from shipboard.deck._alarms import Alarms
from shipboard.deck._clocks import KnownClock
from shipboard.deck._edits import Edits
from shipboard.deck._ship import Ship
from shipboard.deck._stages import Deployment, deployments
from shipboard.deck._units import Unit, Units
from tests.support import FROZEN


def compared(day, offset_s=0.0):
    return Comparison("A", round(day * DAY), round(day * DAY + offset_s * SECOND), 1e-6, "latch")


def after(*stages):
    entries = [
        Entry(day * DAY + 60 * SECOND, "stage", {"stage": s, "comparisons": 1}) for day, s in enumerate(stages, 1)
    ]
    return deployments(entries).get("None", Deployment())


@pytest.mark.parametrize(
    ("stages", "step", "records", "day", "words"),
    [
        ((), "launched", [], 1, "not been compared"),
        ((), "launched", [compared(1), Reset("A", DAY, "")], 1, "reset since"),
        ((), "launched", [compared(1)], 9, "last compared"),
        ((), "launched", [compared(1)], 1.1, ""),
        (("launched", "recovered"), "powered down", [compared(1)], 2.1, "since its recovery"),
        (("launched", "recovered"), "powered down", [compared(1), compared(1.5)], 2.1, "since its recovery"),
        (("launched", "recovered"), "powered down", [compared(1), compared(2.05)], 5, ""),
        ((), "powered down", [compared(1)], 1.01, "since its recovery"),
        (("launched",), "stop", [compared(1)], 2, "on the seafloor"),
        ((), "recovered", [compared(1)], 2, "launch has not been logged"),
    ],
)
def test_objections(stages, step, records, day, words):
    objection = after(*stages).objection(step, records, None, round(day * DAY))
    assert words in objection if words else objection == ""


def test_an_instrument_can_be_deployed_again():
    assert list(after("launched", "recovered", "offloaded", "deck test").steps) == ["deck test"]


def test_an_alarm_stays_until_acknowledged_and_outlives_a_restart():
    entries = []

    def restarted():
        return Alarms(list(entries), lambda kind, **fields: entries.append(Entry(0, kind, fields)))

    def review(alarms, *keys):
        alarms.review(dict.fromkeys(keys, "text"), 0, lambda _: False)
        return [(alarm.lasting, alarm.acknowledged) for alarm in alarms.showing()]

    assert review(restarted(), "dead") == [(True, False)]
    assert review(restarted()) == [(False, False)]
    (alarms := restarted()).acknowledge([alarms.showing()[0].id], "", 0)
    assert review(restarted()) == []
    alarms = restarted()
    assert review(alarms, "dead") == [(True, False)]
    alarms.acknowledge([alarms.showing()[0].id], "", 0)
    assert review(restarted(), "dead") == [(True, True)]
    for count, unseen in ((1, 1), (1, 0), (2, 1)):
        (alarms := restarted()).happened("gap", "text", 0, count)
        assert sum(not alarm.acknowledged for alarm in alarms.showing()) == unseen
        alarms.acknowledge([alarms.showing()[0].id], "", 0)


def test_the_frozen_deck_folder_opens(tmp_path):
    cruise = load_cruise(shutil.copytree(FROZEN / "deck-1", tmp_path / "cruise"))
    entries, warnings = read_journal(cruise.root / "deck/journal.jsonl")
    assert (warnings, deployments(entries)["OBS01"].stage, len(Ship(cruise).track) > 0) == ([], "launched", True)
    assert [alarm.acknowledged for alarm in Alarms(entries, print).showing() if "dead" in alarm.text] == []
    assert as_configured(cruise, "OBS01").settings.instruments["OBS01"].rate_hz == 250
    assert len(Edits(cruise, entries, print).done) == 1


def test_health_alarms():
    def said(**state):
        state = RecorderState(**{"activity": "recording", "settings": "x", "free_bytes": 10**11} | state)
        return " ".join(text for _, text in _watch.health("A", state, None, 14.0))

    assert said(battery_v=13.0, channels=[{"name": "EHZ", "silent_s": 1, "flat_s": 1, "clipped_s": 9000}]) == ""
    assert "low on disk: 90 MB" in said(free_bytes=90_000_000)
    assert "stopped sending" in said(channels=[{"name": "EHZ", "silent_s": 30, "flat_s": 0}])


@pytest.mark.parametrize(
    ("stages", "tethered", "alarm"),
    [((), False, 1), (("launched",), False, 0), (("launched",), True, 1), (("powered down",), True, 0)],
)
def test_silence_is_an_alarm_only_where_it_is_not_expected(stages, tethered, alarm):
    assert len(list(_watch.silence("A", Unit(heard_s=0), after(*stages), tethered, 30, 30))) == alarm


def test_missed_shots_and_jumps_between_comparisons():
    reasons = "it would have been late, and was skipped", "held by the operator"
    missed = [list(_watch.missed_shot(Entry(0, "cancelled", {"shot": 7, "reason": own}))) for own in reasons]
    assert (missed[0][0][1].startswith("Shot 7 was missed"), missed[1]) == (True, [])
    for offset_s, count in ((0.02, 0), (20.0, 1)):
        assert len(list(_watch.clock_jumps("A", KnownClock([compared(1), compared(2, offset_s)]), after()))) == count


@pytest.mark.parametrize(("lost", "jump_s"), [(0, 2.0), (2, 0.0)])
def test_a_jump_is_told_from_lost_samples(lost, jump_s):
    jumps, found = ForwardJumps(), []
    for second in range(20):
        block = Block(StreamId("", "", "", ""), (second + 2 * (second >= 10)) * SECOND, 10, np.zeros(10))
        found.append(jumps.take(block, Now(0, (second + lost * (second >= 10)) * SECOND)))
    assert (found[10], sum(found)) == (jump_s, jump_s)


def test_a_clock_is_known_less_well_with_time_until_it_is_closed():
    at_ns = np.array([2 * DAY])
    assert np.ravel(KnownClock([compared(1, 0.1)]).ahead_s(at_ns)) == pytest.approx([0.1, 0.0864], abs=1e-4)
    assert np.ravel(KnownClock([compared(1, 0.1), compared(3, 0.3)]).ahead_s(at_ns)) == pytest.approx([0.2, 0])


def test_a_late_will_or_a_namesake_does_not_displace_a_unit():
    units, first = Units(), Status(session="one", connection=2, cruise="C")
    units.hear_status("A", first, False, 0)
    units.hear_status("A", Status(session="one", connection=1, link="lost"), False, 1)
    units.hear_status("A", second := Status(session="two", cruise="C"), False, 1)
    assert (units["A"].in_touch(1), units.speaks_for("A", second, "C")) == (True, False)
    assert (units.speaks_for("A", first, "C"), units.speaks_for("A", first, "other")) == (True, False)
    units.hear_status("A", Status(session="one", connection=2, link="lost"), False, 2)
    assert not units["A"].in_touch(2)


def test_a_status_that_was_held_up_is_not_fresh():
    units = Units()
    for uptime_s, now_s in ((5, 100), (6, 131)):
        units.hear_status("A", Status(session="one", uptime_s=uptime_s), False, now_s)
    assert (units["A"].in_touch(131), round(units["A"].age_s(131))) == (False, 30)


@pytest.mark.parametrize(("answering", "outcome"), [({"dry", "real"}, "done"), ({"dry"}, "failed")])
def test_a_hold_is_done_only_when_every_controller_says_so(monkeypatch, answering, outcome):
    monkeypatch.setattr("shipboard.deck._units._LIFE_S", 0.1)
    units = Units()

    async def send(_, command):
        for session in answering:
            said = "done" if session == command.session else "refused"
            units.hear_reply(Reply(session=session, id=command.id, outcome=said))

    async def hold():
        for session in ("dry", "real"):
            units.hear_status("shots", Status(session=session), False, time.monotonic())
        link = SimpleNamespace(send=send, session="hub", problem="")
        return [reply.outcome async for reply in units.command(link, "shots", "hold")]

    assert asyncio.run(hold()) == [outcome]


def test_a_shot_that_nobody_heard_is_judged_once_its_window_has_passed():
    judge = _watch.UnheardShots(SimpleNamespace(heard={"1": (3, 3), "2": (3, 0)}.get))
    shots = SimpleNamespace(names=np.array(["1", "2"]))
    layout = SimpleNamespace(geometry=SimpleNamespace(shots=shots), length_s=np.full(2, 60))
    assert [len(list(judge.judge(layout, now_s))) for now_s in (0, 50, 70, 80)] == [0, 0, 1, 0]


def test_a_stage_that_began_a_new_deployment_can_be_undone():
    assert list(after("launched", "recovered", "deck test", "undo").steps) == ["launched", "recovered"]
    assert after("launched", "recovered", "undo").overboard
