"""The simulator: a virtual clock, ocean, ship and devices, and the demo cruise."""

from typing import TYPE_CHECKING

from obsdeck.basics._lazy import lazy_names

if TYPE_CHECKING:
    from sim.demos._demo import demo
    from sim.demos._live_demo import live_demo
    from sim.devices._bench import Bench, expected_counts

__all__ = ["Bench", "demo", "expected_counts", "live_demo"]
__getattr__ = lazy_names(
    __name__, {"devices._bench": "Bench expected_counts", "demos._demo": "demo", "demos._live_demo": "live_demo"}
)
