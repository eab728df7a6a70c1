"""Where the repository is, and waiting for what runs in real time."""

import time
from pathlib import Path

ROOT = Path(__file__).parent.parent


def wait_for(condition, limit_s=90):
    deadline = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)
    return result
