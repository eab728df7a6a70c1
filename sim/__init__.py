"""The simulator: a virtual clock, ocean, ship and devices, and the demo cruise."""

from pathlib import Path
from typing import Any

__all__ = ["demo"]


def demo(out: str | Path, *, scenario: str = "ring", seed: int = 1) -> dict[str, Any]:
    """Simulate a cruise into the folder `out` and process it. Returns the errors against the truth."""
    from sim._demo import run_demo

    return run_demo(Path(out), scenario, seed)
