"""What is typed at the controller, and from where."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

from instrument._shooting._keyboard import Keyboard
from instrument._shooting._remote import simulated_environment
from instrument._shooting._terminal import OperatorTerminal
from testbeds.machine import wait_for
from testbeds.shooting_rig import Deck
from testbeds.terminal import Terminal, equip
from tests.instrument.shooting.test_real_ports import READY

ASK = f"{sys.executable} -c 'from instrument._shooting._remote import is_remote; print(is_remote())'"


def armed_after(deck, *bursts):
    reading, writing = os.pipe()
    operator = OperatorTerminal(deck.cruise, deck.controller, Keyboard(reading), None, None)
    for keys in bursts:
        os.write(writing, keys.encode())
        operator.obey(deck.link.now)
    os.close(reading), os.close(writing)
    return deck.controller.armed_until_ns is not None


@pytest.mark.parametrize("armed", [False, True])
@pytest.mark.parametrize(
    "bursts",
    [[f"{line}\n"] for line in ("disarm", "stop", "dis arm", " arm", "arm ", "ARM", "\tarm", "dis\x1barm", "arn", "?")]
    + [["dis ", "arm\n"]],
)
def test_nothing_but_arm_leaves_it_armed(tmp_path, bursts, armed):
    deck = Deck(tmp_path, "airgun")
    assert not armed_after(deck.arm() if armed else deck.run(8), *bursts)


@pytest.mark.parametrize("bursts", [["arm\n"], [" ", "arm\r"], ["arn\x7fm\n"], ["oops\narm\n"]])
def test_arm_arms(tmp_path, bursts):
    assert armed_after(Deck(tmp_path, "airgun").run(8), *bursts)


@pytest.mark.parametrize(
    ("shell", "variables", "remote"),
    [("sh", {}, False), ("sshd", {}, True), ("sh", {"SSH_CONNECTION": "x"}, True), ("tmux", {}, False)],
)
def test_a_login_by_the_network_is_seen_though_its_variables_were_dropped(tmp_path, shell, variables, remote):
    shutil.copy(shutil.which("sh"), tmp_path / shell)
    command = [tmp_path / shell, "-c", f"env -u SSH_CONNECTION {ASK}; true"]
    said = subprocess.run(command, env=simulated_environment() | variables, capture_output=True, text=True, check=True)
    assert said.stdout.strip() == str(remote)


def test_a_multiplexer_that_someone_has_come_to_by_the_network_is_remote(tmp_path):
    shutil.copy(shutil.which("sh"), tmux := tmp_path / "screen")
    environment = simulated_environment()
    with subprocess.Popen([tmux, "-c", "read x"], stdin=subprocess.PIPE, env=environment | {"SSH_TTY": "x"}):
        said = subprocess.run([tmux, "-c", f"{ASK}; true"], env=environment, capture_output=True, text=True, check=True)
    assert said.stdout.strip() == "True"


def test_a_stopped_process_wakes_disarmed_and_drops_what_was_typed_meanwhile(obsdeck_bench, tmp_path):
    _, box, _ = equip(obsdeck_bench, tmp_path, "gate")
    with Terminal(tmp_path) as terminal:
        terminal.expect(READY)
        terminal.type("arm\n")
        wait_for(lambda: box.triggers)
        terminal.process.send_signal(signal.SIGSTOP)
        terminal.type("arm\n")
        time.sleep(3)
        count = len(box.triggers)
        terminal.process.send_signal(signal.SIGCONT)
        terminal.expect("SAFE +the controller stalled")
        terminal.expect("arm: the controller has just stalled")
    assert len(box.triggers) == count
