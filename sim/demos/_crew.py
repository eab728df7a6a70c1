"""The crew of a live simulated cruise. They work through the console as people would, and arm at the controller."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from obsdeck.basics._time import SECOND
from obsdeck.cruise._cruise import load_cruise
from sim.demos._live_cruise import LiveCruise
from sim.demos._voyage import Voyage

Work = Iterator[None]
_LOOK_S = 0.5  # between two looks at the console
_ARM_EVERY_S = 2.0


class Crew:
    """`work` yields whenever it waits. The first instrument is left to the person at the console for `patience_s`,
    and a hold from the console is respected for as long."""

    def __init__(self, cruise: LiveCruise, patience_s: float, say: Callable[[str], None]) -> None:
        self._cruise = cruise
        self._names = cruise.world.names
        self._patience_s = patience_s
        self._say = say
        self._state: dict[str, Any] = {}
        self._looked_s = 0.0

    def _look(self) -> dict[str, Any]:
        if time.monotonic() - self._looked_s > _LOOK_S:
            self._state = self._cruise.ask("state") or self._state
            self._looked_s = time.monotonic()
        return self._state

    def _unit(self, name: str) -> dict[str, Any]:
        """What the console shows of an instrument."""
        nothing = {"in_touch": False, "steps": {}}
        return next((unit for unit in self._look().get("instruments", ()) if unit["name"] == name), nothing)

    def _until(self, condition: Callable[[], object], limit_s: float = float("inf")) -> Work:
        end_s = time.monotonic() + limit_s
        while not condition() and time.monotonic() < end_s:
            yield

    def _pause(self, seconds: float) -> Work:
        return self._until(lambda: False, seconds)

    def _log(self, name: str, stage: str) -> Work:
        """Waits out any objection."""
        while stage not in self._unit(name)["steps"]:
            answer = self._cruise.ask(
                "stage", station=name, stage=stage, comment="simulated crew", insist=stage == "recovered"
            )
            if answer and "error" not in answer:
                return
            yield from self._pause(1)

    def _sync(self, names: tuple[str, ...], stage: str) -> Work:
        """Has the clocks compared, asking again of any that fails."""
        asked = set[str]()
        while waiting := [name for name in names if stage not in self._unit(name)["steps"]]:
            for name in waiting:
                unit = self._unit(name)
                failed = (unit.get("reply") or {}).get("outcome") in ("failed", "refused")
                if unit["in_touch"] and (name not in asked or failed):
                    asked.add(name)
                    self._cruise.ask("command", station=name, action="sync")
            yield from self._until(lambda: all(stage in self._unit(name)["steps"] for name in names), 5)

    def _ship_to(self, station: int) -> Work:
        self._cruise.ship_m = self._cruise.world.drops_m[station]
        there = self._cruise.world.ocean.latitude_longitude(self._cruise.ship_m)
        return self._until(lambda: np.allclose((self._look().get("ship") or {}).get("position", 0), there, 0, 1e-5), 5)

    def deploy(self) -> Work:
        """Every other instrument is ranged to, if the scenario has surveys; the shots must place the rest."""
        cruise = self._cruise
        first, *others = self._names
        began_s = time.monotonic()
        voyage = Voyage(cruise.operation, load_cruise(cruise.out))
        self._say(f"{first} is yours: under Instruments, press Compare clock, then launched.")
        self._say(f"The crew launch the others, and {first} too if it is still on deck after {self._patience_s:g} s.")
        for name in others:
            yield from self._until(lambda: self._unit(name)["in_touch"])  # noqa: B023
            yield from self._log(name, "deck test")
        yield from self._sync(tuple(others), "synced")
        yield from self._until(
            lambda: "launched" in self._unit(first)["steps"], began_s + self._patience_s - time.monotonic()
        )
        if "launched" not in self._unit(first)["steps"]:
            yield from self._sync((first,), "synced")
        for station, name in enumerate(self._names):
            yield from self._ship_to(station)
            yield from self._log(name, "launched")
            cruise.relays[name].cut = name in cruise.autonomous
            if cruise.world.ranged and station % 2:
                voyage.survey(station, cruise.bench.now_ns() - 3600 * SECOND)
                yield from self._log(name, "surveyed")

    def shoot(self, fault: bool = True) -> Work:
        """Arms whenever a shot is due. With `fault`, a channel of the second instrument dies after the first shot."""
        cruise = self._cruise
        operation = cruise.operation
        armed_s = 0.0
        held_s = None
        told = 0
        self._say("All are launched, and shooting begins.")
        cruise.begin_shooting()
        while not operation.finished():
            elapsed_s = operation.elapsed_s(cruise.bench.now_ns())
            if elapsed_s >= operation.duration_s:
                break
            shooting = self._look().get("shooting") or {}
            now_s = time.monotonic()
            if "from the console" in shooting.get("headline", "") or shooting.get("interlocks", {}).get("mammals"):
                if held_s is None:
                    self._say(f"Fire is held. If shots remain, the operator will arm in {self._patience_s:g} s.")
                held_s = held_s or now_s
            else:
                held_s = None
            due = operation.due(elapsed_s) and now_s - armed_s > _ARM_EVERY_S
            if due and shooting.get("state") == "safe" and (held_s is None or now_s - held_s > self._patience_s):
                armed_s = now_s
                cruise.shooter.type("clear\narm" if shooting["interlocks"]["mammals"] else "arm")
            for shot in operation.fired[told:]:
                self._say(f"Shot {shot.number} went off.")
                told += 1
                if told == 1 and fault:
                    cruise.bench.fault(self._names[1], "dead-channel", 12)
            yield
        cruise.shooter.type("hold")
        yield from self._pause(15)

    def recover(self) -> Work:
        cruise = self._cruise
        self._say("Shooting is over, and the instruments are being recovered.")
        for station, name in enumerate(self._names):
            yield from self._ship_to(station)
            cruise.relays[name].cut = False
            yield from self._until(lambda: self._unit(name)["in_touch"], 30)  # noqa: B023
            yield from self._log(name, "recovered")
        yield from self._sync(self._names, "synced again")
        for name in self._names:
            cruise.ask("command", station=name, action="stop")
        for name in self._names:
            yield from self._log(name, "offloaded")

    def work(self) -> Work:
        for part in (self.deploy, self.shoot, self.recover):
            yield from part()
