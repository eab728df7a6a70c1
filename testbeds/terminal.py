"""`obsdeck shoot` in a process of its own, at a terminal, with its devices on a bench."""

import os
import re
import socket
import subprocess
import sys
import threading

from instrument._shooting._remote import simulated_environment
from sim.devices import _deck_gear as gear
from sim.devices._firing_box import FiringBox
from testbeds.machine import wait_for
from testbeds.shooting_rig import write_cruise


def equip(bench, root, trigger, source="interval_s = 4\nshortest_interval_s = 3", firing=""):
    """An airgun's cruise, its firing box, and the address for holds."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    bench.gps()
    bench._add("firing-box", box := FiringBox())
    bench._add("heading", gear.gyro(lambda _: 0))
    firing += f'\nhold_address = "{address}"'
    return write_cruise(root, "airgun", trigger, source=source, firing=firing, ports=bench._folder), box, address


class Terminal:
    def __init__(self, *arguments, **environment):
        self.handle, other_end = os.openpty()
        environment = simulated_environment() | {
            "TERM": "xterm",
            "COLUMNS": "120",
            **environment,
        }
        command = [sys.executable, "-m", "obsdeck", "shoot", *map(str, arguments)]
        self.process = subprocess.Popen(command, stdin=other_end, stdout=other_end, stderr=other_end, env=environment)
        os.close(other_end)
        self.raw = b""
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        try:
            while data := os.read(self.handle, 65_536):
                self.raw = self.raw[-20_000:] + data
        except OSError:
            pass

    def expect(self, pattern):
        wait_for(lambda: re.search(pattern, re.sub(r"\x1b\[[\d;?]*\w", "", self.raw.decode(errors="replace"))))

    def type(self, keys):
        self.raw = b""
        os.write(self.handle, keys.encode())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self.handle)
