"""A seeded random walk of faults, crashes and operators. The judge sees only the truth and the firing box."""

import random
from dataclasses import dataclass
from itertools import pairwise

import pytest

from firmware_host.deck_gear import _firing_box as wire
from obsdeck.basics._time import SECOND
from obsdeck.journals._shot_records import shots_in
from testbeds.shooting_rig import Deck

STEPS = 20_000  # of an eighth of a second, for each of six set-ups
# Device, fault, the kinds of source that it must stop, and the seconds within which it must.
FAULTS = [
    ("gps", "silence", "lowered towed airgun", 2.8),
    ("pps", "silence", "lowered towed airgun", 2.8),
    ("gps", "no-fix", "lowered towed airgun", 1.4),
    ("firing-box", "key-off", "lowered towed airgun", 0.3),
    ("firing-box", "silence", "lowered towed airgun", 1.9),
    ("altimeter", "silence", "lowered towed", 2.8),
    ("altimeter", "no-echo", "lowered towed", 1.3),
    ("altimeter", "max-range", "lowered towed", 1.3),
    ("altimeter", "jump", "lowered towed", 2.3),
    ("winch", "silence", "lowered", 3.8),
    ("heading", "silence", "towed airgun", 5.3),
    *(
        (device, kind, "", 0)
        for device, kind in [("firing-box", "misfire"), ("firing-box", "no-release"), ("firing-box", "reboot")]
    ),
    *((device, "corrupt", "", 0) for device in ("gps", "firing-box", "firing-box", "winch")),
]
# Setting, its value for a while, the kinds of source that it must stop, and the seconds within which it must.
TRUTHS = [
    ("height_m", 30.9, "lowered", 1.3),
    ("height_m", 750.0, "lowered", 1.3),
    ("height_m", 0.0, "towed", 1.3),
    ("range_m", 120.0, "towed", 1.3),
    ("disk_full", True, "", 0),
    ("disk_stall_s", 0.7, "", 0),
]


@dataclass
class Ban:
    why: str
    from_ns: int
    until_ns: float


class Walk:
    def __init__(self, root, kind, trigger, seed):
        self.deck, self.random = Deck(root, kind, trigger, source="armed_s = 40\nmagazine = 1000"), random.Random(seed)
        self.bans, self.armings, self.deafness, self.undo, self.judged = [], [], [], {}, 0
        self.unarmed = self.ban("never armed", 0)

    def ban(self, why, after_s, until_s=float("inf")):
        now_ns = self.deck.link.true_ns
        self.bans.append(Ban(why, now_ns + after_s * SECOND, now_ns + until_s * SECOND))
        return self.bans[-1]

    def disarmed(self, why, after_s):
        if self.unarmed is None:
            self.unarmed = self.ban(why, after_s)

    def act(self):
        deck, draw, now = self.deck, self.random.random(), self.deck.link.now
        for name, (until_ns, value) in list(self.undo.items()):
            if deck.link.true_ns >= until_ns:
                setattr(deck, name, value if name != "range_m" else 900.0)
                del self.undo[name]
        # Trouble is likeliest when it matters most.
        draw /= 6 if deck.controller.state.name in ("PREPARING", "COMMITTING", "GATE_OPEN") else 1
        seconds = self.random.uniform(0.2, 9)
        if draw < 0.008:
            device, fault, kinds, within_s = self.random.choice(FAULTS)
            if fault not in deck.cables[device].failing:
                deck.fail(device, fault, seconds)
                if deck.kind in kinds:
                    self.ban(f"{device} {fault}", within_s, seconds)
        elif draw < 0.011:
            name, value, kinds, within_s = self.random.choice(TRUTHS)
            if name not in self.undo and (deck.kind in kinds or not kinds):
                self.undo[name] = deck.link.true_ns + seconds * SECOND, getattr(deck, name)
                setattr(deck, name, value)
                if kinds:
                    self.ban(f"{name} {value}", within_s, seconds)
        elif draw < 0.012:
            deck.network.waiting += b"HOLD boat astern\n"
            self.disarmed("network hold", 0.3)
            deck.run(0.125)
        elif draw < 0.013:
            deck.controller.disarm("operator", now)
            self.disarmed("operator's hold", 0.2)
        elif draw < 0.014 and not deck.disk_full:
            deck.restart()
            self.disarmed("restart", 0.2)
        elif draw < 0.03:
            deck.network.waiting += self.random.choice([b"ARM\n", b"arm\n", b"FIRE\n", b"ack\n", wire.TRIGGER + b"\n"])
        elif draw < 0.1 and deck.controller.state.name == "LOCKED_OUT":
            deck.controller.acknowledge(now)
        elif draw < 0.1 and deck.controller.state.name == "SAFE" and not deck.controller.arm(now):
            if self.unarmed:
                self.unarmed.until_ns, self.unarmed = deck.link.true_ns - SECOND, None
            self.armings.append(deck.link.true_ns)

    def check_intents_are_on_disk(self):
        new, self.judged = self.deck.box.commands[self.judged :], len(self.deck.box.commands)
        for _, command in new:
            if isinstance(command, wire.Gate | wire.Ready | wire.Release):
                assert f'"token": {command.token}' in self.deck.cruise.shot_journal.read_text()[-3000:]

    def deaf_box(self, time_ns):
        """A close cannot reach the box through a failing cable, or from a controller that is stalled."""
        return any(abs(time_ns - deaf_ns) <= SECOND for deaf_ns in self.deafness)


@pytest.mark.parametrize("trigger", ["gate", "software"])
@pytest.mark.parametrize("kind", ["lowered", "towed", "airgun"])
def test_no_trigger_against_an_interlock_and_none_twice(tmp_path, monkeypatch, kind, trigger):
    monkeypatch.setattr("os.fsync", lambda _: None)
    walk = Walk(tmp_path, kind, trigger, seed=1)
    deck, box = walk.deck, walk.deck.box
    for _ in range(STEPS):
        walk.act()
        deck.run(0.125)
        walk.check_intents_are_on_disk()
        if deck.cables["firing-box"].failing & {"corrupt", "silence"} or deck.disk_stall_s:
            walk.deafness.append(deck.link.true_ns)
    deck.disk_full = False
    deck.controller.disarm("the end", deck.link.now)
    deck.run(10)

    moments = [(ns, command) for ns, command in deck.commands()]
    moments += [(trigger.true_ns, trigger) for trigger in box.triggers if not walk.deaf_box(trigger.true_ns)]
    for time_ns, what in moments:
        assert [ban.why for ban in walk.bans if ban.from_ns < time_ns < ban.until_ns] == [], what
        assert 0 <= time_ns - max(ns for ns in walk.armings if ns <= time_ns) < 41 * SECOND
    numbers = [command.shot for _, command in deck.commands() if not isinstance(command, wire.Release)]
    assert numbers == sorted(set(numbers))
    shots = {
        shot.shot: shot
        for shot in shots_in(deck.entries("intent", "shot", "cancelled", "misfire", "unknown"), tmp_path)[0]
    }
    fired = {trigger.shot: trigger for trigger in box.triggers}
    assert len(fired) == len(box.triggers)
    for number, one in fired.items():
        assert shots[number].outcome in (("shot", "unknown", "misfire") if one.went_off else ("misfire", "unknown"))
        assert abs(one.true_ns - shots[number].planned_ns) <= 1_000_000
    assert all(
        shot.time_ns == fired[number].true_ns + 150_000 for number, shot in shots.items() if shot.outcome == "shot"
    )
    for one, following in pairwise(box.triggers):
        assert one.went_off or following.true_ns - one.true_ns > 20 * SECOND
        assert kind == "airgun" or any(one.true_ns < ns < following.true_ns for ns in walk.armings)
        assert kind != "towed" or any(one.true_ns < ns < following.true_ns - 2 * SECOND for ns, _ in box.releases)
    assert sum(one.went_off for one in box.triggers) > 30
    assert len(walk.bans) > 50
