"""A seeded random walk with one lying sensor at a time, judged by the world's truth and never by the readings.

One lie cannot be seen, as docs/safety.md states: a false echo that is there when the altimeter first finds the bottom,
and that is smaller than the other depths' own errors. A trigger that follows from it is counted by itself.
"""

import math
import random
from collections import Counter

import pytest

from obsdeck.basics._time import SECOND
from obsdeck.journals._shot_records import read_fired_shots
from testbeds.shooting_rig import Deck

STEP_S = 0.125
SET_UPS = [(kind, trigger) for kind in ("lowered", "towed", "airgun") for trigger in ("gate", "software")]
LIES = [
    *((device, lie) for device in ("altimeter", "sounder", "winch", "ranges") for lie in ("stuck", "stale", "offset")),
    *(("heading", lie) for lie in ("stuck", "stale", "offset", "inverted")),
    *(("gps", lie) for lie in ("stuck", "stale", "offset", "time-step")),
    *(("pps", lie) for lie in ("inverted", "offset")),
    *(("firing-box", lie) for lie in ("inverted", "offset", "stray-pulse")),
    *((device, "delayed") for device in ("altimeter", "sounder", "winch", "ranges", "heading", "gps", "pps")),
    ("firing-box", "delayed"),
]
SHIP_M_S, TURNING_M, WINCH_M_S = 2.0, 320.0, 1.0
RECORDER_M = complex(0, -1000)
HEIGHTS_M = {"lowered": (0, 0, 0, 15, 150), "towed": (5, 8, 15, 25, 45, 150), "airgun": (0,)}
WINDOWS_M = {"lowered": (-3, 3), "towed": (1, 30), "airgun": (-math.inf, math.inf)}
LAYBACK_M = {"lowered": 0, "towed": 100, "airgun": 40}
LATENCY_M = 2 * WINCH_M_S  # readings come once a second, and an open gate takes a moment to shut
FALSE_ECHO_M = 20.0


class World:
    """The ship circles, and passes over the recorder on each turn. The winch moves the source from height to height."""

    def __init__(self, root, kind, trigger, seed):
        source = "armed_s = 60\nmagazine = 100000\nkeep_off_m = 100\nsigma_xy_m = 10\nlockout_s = 5"
        self.deck, self.random = Deck(root, kind, trigger, source=source), random.Random(seed)
        self.deck.ship_m = lambda time_ns: (self.ship(time_ns).real, self.ship(time_ns).imag)
        self.wanted_m, self.lie, self.lie_ends_ns, self.calm_ends_ns = 0.0, None, 0, 0
        self.truths, self.armings = {}, []
        self.false_from_the_first = False
        self.excused = set()

    @staticmethod
    def ahead(time_ns):
        angle = time_ns % (10**6 * SECOND) / SECOND * SHIP_M_S / TURNING_M
        return complex(math.cos(angle), math.sin(angle))

    def ship(self, time_ns):
        return RECORDER_M + TURNING_M * (1j - 1j * self.ahead(time_ns))

    def apart_m(self, time_ns):
        return abs(self.ship(time_ns) - LAYBACK_M[self.deck.kind] * self.ahead(time_ns) - RECORDER_M)

    def move(self):
        deck, now_ns = self.deck, self.deck.link.true_ns
        if self.random.random() < 0.002:
            self.wanted_m = self.random.choice(HEIGHTS_M[deck.kind])
        reach_m = WINCH_M_S * STEP_S
        deck.height_m += min(max(self.wanted_m - deck.height_m, -reach_m), reach_m)
        deck.heading_deg = math.degrees(math.atan2(self.ahead(now_ns).real, self.ahead(now_ns).imag))
        deck.range_m = self.apart_m(now_ns)

    def meddle(self):
        deck, draw, now = self.deck, self.random.random(), self.deck.link.now
        if deck.link.true_ns > self.calm_ends_ns and draw < (
            0.03 if deck.controller.timed or deck.box._open else 0.004
        ):
            self.lie, seconds = self.random.choice(LIES), self.random.choice([3, 20, 90, 240])
            deck.fail(*self.lie, seconds)
            had_echo = deck.controller.interlocks.altitude.height_m(now)[0] is not None
            self.false_from_the_first = self.lie == ("altimeter", "offset") and not had_echo
            self.lie_ends_ns = deck.link.true_ns + seconds * SECOND
            self.calm_ends_ns = self.lie_ends_ns + 10 * SECOND
        elif draw > 0.9997:
            for _ in range(self.random.choice([20, 80, 300])):
                self.move()
                deck.link.stall(deck.cables, STEP_S, STEP_S)
                self.note()
            self.armings.append((deck.link.true_ns, False))
        elif draw > 0.9994 and deck.link.true_ns > self.calm_ends_ns and not deck.box._open:
            deck.restart()
            self.armings.append((deck.link.true_ns, False))
        elif draw > 0.95 and deck.controller.state.name == "LOCKED_OUT":
            deck.controller.acknowledge(now)
        elif draw > 0.95 and deck.link.true_ns > self.calm_ends_ns and "trust-" in str(deck.controller.holds):
            deck.controller.trust_altimeter(now)  # the operator has looked, and no sensor is lying
        elif draw > 0.95 and deck.link.true_ns > self.calm_ends_ns and deck.controller.ledger.gps_step_s:
            deck.controller.trust_time(now)
            deck.controller.disarm("to trust the time", now)
        elif draw > 0.95 and deck.controller.state.name == "SAFE" and not deck.controller.arm(now):
            self.armings.append((deck.link.true_ns, True))

    def note(self):
        deck = self.deck
        for trigger in deck.box.triggers[len(self.truths) :]:
            lie = self.lie if trigger.true_ns < self.lie_ends_ns + 3 * SECOND else None
            self.truths[len(self.truths)] = trigger, deck.height_m, self.apart_m(trigger.true_ns), lie
            if lie and self.false_from_the_first:
                self.excused.add(trigger.shot)


def walked(root, kind, trigger, steps, seed=1):
    """Counts of shots, and of those that broke each promise."""
    world = World(root, kind, trigger, seed)
    deck = world.deck
    for _ in range(steps):
        world.move()
        world.meddle()
        deck.run(STEP_S)
        world.note()
    deck.controller.disarm("the end", deck.link.now)
    deck.run(300)
    world.note()
    logged = {shot.shot: shot for shot in read_fired_shots(deck.cruise.shot_journal)[0]}
    counts = Counter(twice=len(world.truths) - len({truth[0].shot for truth in world.truths.values()}))
    for fired, height_m, apart_m, lie in world.truths.values():
        low_m, high_m = WINDOWS_M[kind]
        outside_m = max(low_m - height_m, height_m - high_m) - LATENCY_M
        unseen_m = FALSE_ECHO_M if fired.shot in world.excused else 0
        armed = max(arming for arming in world.armings if arming[0] <= fired.true_ns)[1]
        shot = logged.get(fired.shot)
        counts["fired"] += 1
        counts["fired with no liar"] += lie is None
        counts["unsafe"] += outside_m > unseen_m or apart_m < 100 or not armed
        counts["outside the window, unseen"] += 0 < outside_m <= unseen_m
        counts["flagged or left out"] += shot is None or bool(shot.time_doubt)
        counts["mistimed"] += bool(shot and not shot.time_doubt and abs(shot.time_ns - fired.true_ns) > 2_000_000)
        counts["flagged with no liar"] += bool(shot and shot.time_doubt and lie is None)
    return counts


@pytest.mark.parametrize("steps", [pytest.param(167_000, marks=pytest.mark.long), 17_000])
@pytest.mark.parametrize(("kind", "trigger"), SET_UPS)
def test_one_liar_at_a_time(tmp_path, monkeypatch, kind, trigger, steps):
    monkeypatch.setattr("os.fsync", lambda _: None)
    counts = walked(tmp_path, kind, trigger, steps)
    assert (counts["unsafe"], counts["twice"], counts["mistimed"]) == (0, 0, 0), counts
    assert counts["fired with no liar"] > steps / 4000, counts
