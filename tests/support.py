"""Helpers that only tests need. Those that benchmarks need too are in `testbeds`."""

import os

import numpy as np
import pytest

from testbeds.machine import ROOT

FROZEN = ROOT / "tests" / "frozen"


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def damaged(content, seed):
    """With a byte changed, a run lost or replaced, or the end cut off. Most damage is near the start, in the
    headers."""
    random = np.random.default_rng(seed)
    at, run = int(min(len(content), random.choice([300, 4200, len(content)])) * random.random()), random.integers(1, 9)
    before, after = content[:at], content[at + run :]
    changed = before + bytes([content[at] ^ int(random.integers(1, 256))]) + content[at + 1 :]
    return (changed, changed, before + after, before + b"\xff" * run + after, before + bytes(run) + after, before)[
        seed % 6
    ]
