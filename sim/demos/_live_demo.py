"""`obsdeck demo --live`."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from firmware_host.links._link import stop_signals
from obsdeck.basics._arguments import PathLike, check_range
from obsdeck.basics._files import locked_folder
from sim.demos._crew import Crew
from sim.demos._cruise_folder import write_truth
from sim.demos._demo_folder import clear_demo, earlier_demo, mark_demo
from sim.demos._live_cruise import LiveCruise
from sim.world._scenarios import make_operation

_PATIENCE_S = 45.0
_WRITTEN = "cruise.toml", "stations.csv", "sound_speed.csv", "edited_picks.csv"
_GROWING = "instruments", "shots", "ranging", "simulator", "truth"


def live_demo(
    out: PathLike,
    *,
    scenario: str = "ring",
    seed: int = 1,
    duration_s: float | None = None,
    echo: Callable[[str], None] | None = None,
) -> None:
    """Play a cruise in real time against the deck console.

    Parameters
    ----------
    out
        The cruise folder to make. An earlier demo in it is replaced, and anything else is refused.
    scenario
        ring (the default), line or grid.
    seed
        Fixes the simulated world.
    duration_s
        Stop after this long. By default it runs until Ctrl-C.
    echo
        Is handed the console's address, and then what the simulated crew do, as lines.
    """
    check_range("--duration", duration_s, 0, 1e9, "seconds")
    out = Path(out)
    say = echo or (lambda _: None)
    operation = make_operation(scenario, seed, 0)
    operation.hurry()
    earlier = earlier_demo(out)
    end_s = time.monotonic() + (math.inf if duration_s is None else duration_s)
    with locked_folder(out, f"another live demo is running in {out}"), stop_signals() as stop:
        clear_demo(out, earlier)
        mark_demo(out, scenario, seed, _WRITTEN, _GROWING)
        with LiveCruise(out, scenario, operation, autonomous=operation.world.names[-1:]) as cruise:
            say(f"Console: {cruise.url}")
            say(f"{cruise.autonomous[0]} is autonomous, so its data come at recovery; the others stream. Ctrl-C stops.")
            work = Crew(cruise, _PATIENCE_S, say).work()
            working = True
            while not stop.is_set() and time.monotonic() < end_s:
                cruise.step()
                if working and next(work, "finished") == "finished":
                    working = False
                    say(f"The cruise is over, and the console stays up. For the report: obsdeck quicklook {out}")
        if operation.fired:
            write_truth(out / "truth", operation)
