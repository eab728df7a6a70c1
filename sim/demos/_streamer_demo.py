"""The streamer demo: simulate a line, process it as any other, and only then look at the truth."""

from pathlib import Path
from typing import Any

import numpy as np

import shipboard
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._files import files_in, staged
from obsdeck.tables._table import read_table
from sim.demos._demo_folder import clear_demo, earlier_demo, mark_demo
from sim.world._streamer import LAYER_2A_M, Ridge, Survey


def lens_scores(melt: Path, truth: Path) -> dict[str, float]:
    """Over the length of line where the lens was seen at all its angles: the share whose melt index is nearer the true
    lens's than the other's, and the share that has the true one of the three classes."""
    found = read_table(melt, "along_m")
    true = read_table(truth, "along_m")
    along_m = found.numbers("along_m")
    seen = np.flatnonzero(np.isfinite(found.numbers("correlation", np.nan)))
    lens = true.texts("melt_class")[true.numbers("along_m")[:-1].searchsorted(along_m)]
    index = found.numbers("melt_index", np.nan)
    stretch = slice(seen[0], seen[-1] + 1)
    return {
        "lenses_told_apart": float(np.where(lens == "highly molten", index > 0.5, index < 0.5)[stretch].mean()),
        "melt_class_right": float((found.texts("melt_class") == lens)[stretch].mean()),
        "melt_length_m": float(np.ptp(along_m[seen])),
    }


def streamer_demo(out: Path, seed: int) -> dict[str, Any]:
    if seed < 0:
        raise InputError("the seed cannot be negative")
    ridge = Ridge(Survey(), seed)
    earlier = earlier_demo(out)
    with staged(out) as root:
        ridge.write(root / "line.sgy")
        ridge.write_truth(root / "truth")
        mark_demo(root, "streamer", seed, (path.relative_to(root).as_posix() for path in files_in([root])))
        clear_demo(out, earlier)
    summary = shipboard.quicklook_streamer(out / "line.sgy", out=out / "results")
    if summary["not_done"] or summary["steps"]["stack"]["layer_2a_thickness_m"] is None:
        raise RunError(f"the quick look did not finish; {summary['report']} says why")
    return {
        "layer_2a_thickness_m": summary["steps"]["stack"]["layer_2a_thickness_m"],
        "true_layer_2a_thickness_m": LAYER_2A_M,
        **lens_scores(out / "results" / "ava" / "melt.csv", out / "truth" / "line.csv"),
        "report": summary["report"],
        "warnings": summary["warnings"],
    }
