import subprocess
import sys
import time

import pytest
import serial

from firmware_host.deck_gear import _firing_box as wire
from firmware_host.links._link import Link
from firmware_host.links._ports import SerialPort
from firmware_host.links._program import Program, Timed
from obsdeck.basics._time import parse_time
from obsdeck.journals._shot_records import read_fired_shots
from testbeds.machine import wait_for
from testbeds.tables import rows
from testbeds.terminal import Terminal, equip

READY = r"ok +box +[\r\n]+ok +key"


def test_arm_fire_kill_restart_and_hold_from_the_network(obsdeck, obsdeck_bench, tmp_path):
    cruise, box, address = equip(
        obsdeck_bench, tmp_path, "gate", "interval_s = 4\nshortest_interval_s = 3\nlockout_s = 0"
    )
    with Terminal(tmp_path) as terminal:
        terminal.expect(READY)
        terminal.type("arm\n")
        wait_for(lambda: box.triggers)
    with Terminal(tmp_path) as terminal:
        terminal.expect(READY)
        terminal.expect("SAFE +not armed yet|LOCKED OUT")
        before = len(box.triggers)
        terminal.type("ack\narm\n")
        wait_for(lambda: len(box.triggers) > before)
        assert "Held" in obsdeck("hold", address, "--reason", "[red]boat").out
        terminal.expect(r"SAFE +held from the network: \[red\]boat \(from 127.0.0.1\)")
        terminal.type("quit\n")
        assert terminal.process.wait(60) == 0
    logged = [(int(row["shot"]), parse_time(row["time"])) for row in rows(tmp_path / "shots/shots.csv")]
    assert logged == [(one.shot, one.true_ns + 150_000) for one in box.triggers]
    assert len(read_fired_shots(cruise.shot_journal)[0]) == len(logged)
    assert "NOT known to be held" in obsdeck("hold", address, status=1).err


def test_a_dry_run_never_speaks_to_the_box(obsdeck_bench, tmp_path):
    cruise, box, _ = equip(obsdeck_bench, tmp_path, "gate")
    with Terminal(tmp_path, "--dry-run") as terminal:
        terminal.expect(READY)
        terminal.type("arm\n")
        terminal.expect(r"(?s)DRY RUN.*shot \d+ +fired")
        terminal.type(" ")
        terminal.expect("held by the operator")
    assert (box.commands, cruise.shot_journal.exists()) == ([], False)


def test_arming_is_refused_over_ssh_and_from_a_pipe(obsdeck_bench, tmp_path):
    _, box, _ = equip(obsdeck_bench, tmp_path, "gate")
    with Terminal(tmp_path, SSH_CONNECTION="set") as terminal:
        terminal.expect(READY)
        terminal.type("arm\n")
        terminal.expect("not over the network")
    piped = subprocess.run(
        [sys.executable, "-m", "obsdeck", "shoot", tmp_path],
        input="arm\nquit\n",
        text=True,
        capture_output=True,
        check=True,
    )
    assert "must be typed at a terminal" in piped.stdout
    assert {type(command) for _, command in box.commands} <= {wire.Beat, wire.Close}


def test_the_firing_port_opens_with_its_modem_lines_off(monkeypatch):
    opened = []
    monkeypatch.setattr(serial.Serial, "open", lambda port: opened.append((port.dtr, port.rts)))
    SerialPort("unused", 115_200, lines_low=True)
    assert opened == [(False, False)]


@pytest.mark.parametrize(("latest_s", "sent"), [(60, True), (-0.001, False)])
def test_the_link_never_sends_early_or_late(latest_s, sent):
    class Sender(Program):
        echo, outcome = b"", "none yet"

        def connected(self, port, now):
            self.timed = Timed(port, b"!", at_ns := now.steady_ns + 50_000_000, at_ns + round(latest_s * 1e9))

        def received(self, port, data, now):
            self.echo += data

        def sent(self, timed, at_ns):
            self.outcome, self.end_s = at_ns and at_ns >= timed.at_ns, time.monotonic() + 0.5

    with Link({"loop": lambda: SerialPort("loop://", 115_200)}) as link:
        link.run(
            sender := Sender(),
            lambda _: sender.outcome != "none yet" and (sender.echo or time.monotonic() > sender.end_s),
        )
    assert (sender.outcome, sender.echo) == ((True, b"!") if sent else (None, b""))
