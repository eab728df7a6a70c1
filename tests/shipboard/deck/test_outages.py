import contextlib
import os
import signal
import time
from pathlib import Path

import numpy as np
import obspy
import pytest

from sim import expected_counts
from sim.demos._processes import Process, free_port, stop_all
from sim.devices._relay import Relay
from testbeds.machine import wait_for
from tests.shipboard.deck.rig import Client, Mosquitto, files_of, listening, write_cruise


def embedded_broker(deck):
    children = Path(f"/proc/{deck.process.pid}/task/{deck.process.pid}/children").read_text().split()
    return next(int(pid) for pid in children if b"_broker" in Path(f"/proc/{pid}/cmdline").read_bytes())


@pytest.mark.parametrize("kind", ["embedded", "mosquitto"])
def test_killing_broker_hub_and_link_loses_nothing(kind, obsdeck_bench, tmp_path):
    """A streams. B is out of touch from its launch until all else is over."""
    with contextlib.ExitStack() as stack:
        mosquitto = stack.enter_context(contextlib.closing(Mosquitto(tmp_path))) if kind == "mosquitto" else None
        port, client, running, relays = mosquitto.port if mosquitto else free_port(), Client(free_port()), {}, {}
        ship = write_cruise(tmp_path / "ship", port, "AB", telemetry="embedded = false" * bool(mosquitto))
        stack.callback(lambda: stop_all(running.values()))

        def start_deck():
            running["deck"] = Process("deck", ship, "--address", f"127.0.0.1:{client.port}")
            wait_for(lambda: listening(client.port))

        def grows():
            def size():
                return sum(path.stat().st_size for path in ship.glob("instruments/A/archive/*/*/*/*DH.D/*"))

            before = size()
            wait_for(lambda: size() > before)

        start_deck()
        for name in "AB":
            obsdeck_bench.digitizer("board", name)
            relays[name] = stack.enter_context(contextlib.closing(Relay(("127.0.0.1", port))))
            write_cruise(tmp_path / name, relays[name].port, name, obsdeck_bench._folder, rate_hz=1200)
            running[name] = Process("record", tmp_path / name)
        wait_for(lambda: client.instrument("B")["in_touch"])
        relays["B"].cut = True
        grows()
        if mosquitto:
            mosquitto.close()
            time.sleep(1)
            mosquitto.start()
        else:
            os.kill(embedded_broker(running["deck"]), signal.SIGKILL)
        grows()
        running["deck"].end(limit_s=0)
        start_deck()
        grows()
        relays["A"].cut = True
        time.sleep(2)
        relays["A"].cut = False
        running["A"].end(limit_s=0)
        running["A"] = Process("record", tmp_path / "A")
        relays["B"].cut = False
        grows()
        for name in "AB":
            wait_for(lambda: (own := client.instrument(name))["in_touch"] and own["backlog_bytes"] == 0)  # noqa: B023
        stop_all([running["A"], running["B"]])
        for name in "AB":
            wait_for(lambda: client.instrument(name)["backlog_bytes"] == 0)  # noqa: B023
    for name in "AB":
        assert files_of(ship / "instruments" / name) == files_of(tmp_path / name / "instruments" / name)
        for channel, code in enumerate(("GDH", "GHZ")):
            (trace,) = obspy.read(f"{ship}/instruments/{name}/archive/*/*/*/{code}.D/*").merge(-1)
            assert len(trace) > 10 * 1200
            assert np.array_equal(trace.data, expected_counts(channel, 1200, trace.stats.starttime.ns, len(trace)))
