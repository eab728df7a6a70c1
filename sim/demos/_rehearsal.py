"""`obsdeck sim`: a scenario's devices on pseudo-terminals, with a cruise folder that points at them."""

import contextlib
import json
import math
import sys
import threading
import time
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from firmware_host.links._link import stop_signals
from obsdeck.basics._arguments import check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import locked_folder, staged
from obsdeck.basics._types import Array
from obsdeck.cruise._cruise import Instrument
from sim.demos._cruise_folder import write_plan
from sim.demos._ranging_run import RangingRun
from sim.devices._bench import Bench, make_digitizer
from sim.devices._board import Board
from sim.devices._deck_gear import DeckUnit
from sim.devices._device import Device
from sim.devices._faults import Fault, parse_fault, read_script
from sim.world._operations import Operation
from sim.world._scenarios import make_operation

_MARK = ".rehearsal.json"
_BATTERY = "battery_wh = 2000\npower_w = 0.8\nbattery_min_v = 13.5\n"


def _instrument(operation: Operation, driver: str) -> str:
    """The scenario's instrument, at the nearest rate that this kind of digitizer has."""
    text = operation.world.instrument
    if driver != "board":
        text = (
            text.replace(", rate_hz = 64", "")
            .replace("= 128", "= 200")
            .replace("= 1200", "= 1000")
            .replace("bits = 16\n", "")
        )
    return f'driver = "{driver}"\n{_BATTERY}{text}'


def _equip(bench: Bench, operation: Operation, driver: str, instrument: str, ranged: str | None) -> dict[str, str]:
    """Serves the scenario's devices, or a deck unit if a station is to be `ranged` to. Returns their ports."""
    world = operation.world
    now_ns = bench.now_ns()
    rates_hz = Instrument.model_validate(tomllib.loads(instrument) | {"port": ""}).channel_rates()
    if ranged not in (None, *world.names):
        raise InputError(f"there is no station {ranged} to range to; there are {', '.join(world.names)}")
    run = RangingRun(world, world.names.index(ranged or world.names[0]), now_ns, np.random.default_rng(world.seed))

    def ship_m(true_ns: int) -> Array:
        return run.ship_m(true_ns) if ranged else operation.ship_m(operation.elapsed_s(true_ns))

    gps = bench._add_gps(lambda true_ns: world.ocean.latitude_longitude(ship_m(true_ns)))
    devices: dict[str, Device] = {"deck-unit": DeckUnit(run.two_way_s)} if ranged else operation.devices()
    for station, name in enumerate(world.names):
        signal = operation.seismometer(station)
        drift = world.drifts[station]
        if driver == "board":
            devices[name] = Board(now_ns, signal, drift, seed=station)
        else:
            devices[name] = make_digitizer(driver, now_ns, rates_hz, signal, drift)
    ports = {"gps": gps[0], "pps": gps[1]}
    return ports | {name: bench._add(name, device) for name, device in devices.items()}


def _obey_typing(bench: Bench, began_s: float, waiting: list[Fault], say: Callable[[str], None]) -> None:
    with contextlib.suppress(OSError, ValueError):
        for line in filter(str.strip, sys.stdin):
            try:
                fault = parse_fault(bench, line)
                waiting.append(
                    Fault(time.monotonic() - began_s + fault.after_s, fault.device, fault.kind, fault.seconds)
                )
            except InputError as error:
                say(f"error: {error}")


def _write_folder(out: Path, scenario: str, driver: str, operation: Operation, instrument: str) -> None:
    """Writes the cruise folder, or leaves as it is one from an earlier rehearsal with the same settings."""
    folder = out.absolute()
    settings = {"scenario": scenario, "seed": operation.world.seed, "driver": driver, "folder": str(folder)}
    mark = json.dumps({"version": 1, **settings})
    if (out / _MARK).exists():
        if (out / _MARK).read_text() != mark:
            cause = "holds a rehearsal with another scenario, seed or driver, or was moved; choose another --out"
            raise InputError(cause, out)
        return
    with staged(out) as root:
        instruments = dict.fromkeys(operation.world.names, instrument)
        write_plan(root, scenario, operation, instruments, str(folder / "ports"), "127.0.0.1:7447")
        with (root / "cruise.toml").open("a") as file:
            file.write("\n[telemetry]\n")
        (root / _MARK).write_text(mark)


def _serve(
    bench: Bench,
    operation: Operation,
    waiting: list[Fault],
    stop: threading.Event,
    duration_s: float,
    say: Callable[[str], None],
) -> None:
    """Tells of each shot that goes off, and starts each fault when it is due."""
    began_s = time.monotonic()
    threading.Thread(target=_obey_typing, args=(bench, began_s, waiting, say), daemon=True).start()
    while not stop.wait(0.05):
        elapsed_s = time.monotonic() - began_s
        if elapsed_s >= duration_s:
            return
        known = len(operation.fired)
        with bench._lock:
            operation.note_shots()
        for shot in operation.fired[known:]:
            say(f"{elapsed_s:7.1f} s  shot {shot.number} went off")
        for fault in sorted(fault for fault in waiting if fault.after_s <= elapsed_s):
            waiting.remove(fault)
            bench.fault(fault.device, fault.kind, fault.seconds)
            say(f"{elapsed_s:7.1f} s  {fault.device} {fault.kind}")


def rehearse(
    scenario: str,
    out: Path,
    seed: int,
    driver: str,
    faults: Sequence[str],
    script: Path | None,
    duration_s: float | None,
    ranged: str | None,
    say: Callable[[str], None],
) -> None:
    check_range("--duration", duration_s, 0, 1e9, "seconds")
    make_operation(scenario, seed, 0)
    if out.is_dir() and any(path.name != "ports" for path in out.iterdir()) and not (out / _MARK).exists():
        raise InputError("is not empty, and holds no earlier rehearsal; choose another --out", out)
    with (
        locked_folder(out / "ports", f"another simulator is serving {out}"),
        stop_signals() as stop,
        Bench(out / "ports") as bench,
    ):
        operation = make_operation(scenario, seed, bench.now_ns())
        instrument = _instrument(operation, driver)
        ports = _equip(bench, operation, driver, instrument, ranged)
        waiting = [parse_fault(bench, text) for text in faults] + (read_script(bench, script) if script else [])
        _write_folder(out, scenario, driver, operation, instrument)
        for name, port in ports.items():
            say(f"{name:<11} {port}")
        first = operation.world.names[0]
        advice = (
            f"survey {out} --live {ranged} --out survey"
            if ranged
            else f"sync {out} {first}; then check, record, shoot or deck"
        )
        say(f"Serving. In another terminal: obsdeck {advice}.")
        say(f"Type a fault here, such as: {first} unplug 5. Ctrl-C stops.")
        _serve(bench, operation, waiting, stop, duration_s or math.inf, say)
