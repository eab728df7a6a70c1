"""Chooses the picker's constants on the labelled field sets, with each set left out in turn.

    python -m training.left_out

The networks have seen no field record, but the few constants in `Constants` were set while looking at some. For each
set, this chooses them from a grid by their merit on the other four, and scores the set with that choice. The merit is
the share of right picks less several times the share of gross ones.
"""

import os
import tempfile
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np

from shipboard.jobs._gather_inputs import GatherReader, HeaderOverrides, panel_of
from shipboard.picking import _first_breaks
from shipboard.picking._first_breaks import CONSTANTS, Constants
from shipboard.picking._path import PathCosts
from shipboard.picking._picker import pick_panel
from shipboard.picking._timing import TimingBand
from testbeds.labelled_gathers import SETS, Scores
from testbeds.machine import ROOT

DATA = Path(os.environ.get("OBSDECK_FIELD_DATA", ROOT.parent / "shared" / "data"))
GROSS_PENALTY = 5
PATHS = [PathCosts(weight, 0.2, jump) for weight, jump in product((0.3, 0.5, 0.8), (3.5, 5.0, 7.0))]
TIMINGS = [TimingBand(low, high) for low, high in product((0.08, 0.125, 0.2), (2.5, 4.0))]
GRID = [Constants(path, timing, 0.0) for path, timing in product(PATHS, TIMINGS)]
LEAST_QUALITIES = 0.1, 0.2, 0.3, 0.5


def picks_for_each(grid, labelled):
    """A set's picks with each of the `grid` of constants. A gather is searched for arrivals only once."""
    with tempfile.TemporaryDirectory() as scratch:
        overrides = HeaderOverrides(traces=labelled.trace_table(DATA, scratch))
        reading = GatherReader.of(overrides, reduced_m_s=labelled.reduced_m_s)
    picks = {constants: {} for constants in grid}
    search = _first_breaks.search
    for path in labelled.files(DATA):
        panel = panel_of([reading.read(path)])
        searched = []

        def search_once(*arguments, searched=searched):
            searched[:] = searched or search(*arguments)
            return searched

        for constants in grid:
            with mock.patch.multiple(_first_breaks, search=search_once, CONSTANTS=constants):
                found = pick_panel(panel, ["P"]).picks
            for trace, time_s, quality in zip(found.trace, found.time_s, found.quality, strict=True):
                picks[constants][path.name, trace] = time_s, quality
    return picks


def scores_for_each(labelled):
    scores = {}
    for constants, picks in picks_for_each(GRID, labelled).items():
        for least in LEAST_QUALITIES:
            kept = {trace: pick for trace, pick in picks.items() if pick[1] >= least}
            scores[constants._replace(least_quality=least)] = Scores.of(labelled, DATA, kept)
    return scores


def best_on(sets_of_scores):
    def merit(constants):
        return np.mean([each[constants].right - GROSS_PENALTY * each[constants].gross() for each in sets_of_scores])

    return max(sets_of_scores[0], key=merit)


def main():
    scores = {name: scores_for_each(labelled) for name, labelled in SETS.items()}
    for name, left_out in scores.items():
        chosen = best_on([of_set for other, of_set in scores.items() if other != name])
        print(f"{left_out[chosen]}\n    with {chosen}")
    print(f"On all five: {best_on(list(scores.values()))}\nIn use: {CONSTANTS}")


if __name__ == "__main__":
    main()
