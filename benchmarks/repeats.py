"""Interleaved repeats, and how they are reported: as the median and the range.

A machine's speed drifts, so each round runs every job once, and a ratio is taken within a round. OBSDECK_REPEATS sets
the number of rounds.
"""

import os
import time
from collections import defaultdict

import numpy as np

REPEATS = int(os.environ.get("OBSDECK_REPEATS", 3))


def seconds(function, *arguments, **keywords):
    began_s = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - began_s


def interleaved(repeats=REPEATS, **jobs):
    """Calls the jobs in turn, round after round. Returns an array of each one's results, with a row for each round."""
    results = defaultdict(list)
    for _ in range(repeats):
        for name, job in jobs.items():
            results[name].append(job())
    return {name: np.array(values) for name, values in results.items()}


def spread(values, unit=""):
    """The median, and the range in brackets."""
    low, median, high = (f"{float(f'{value:.3g}'):g}" for value in np.percentile(values, [0, 50, 100]))
    return f"{median} {unit}".rstrip() + f" ({low} to {high})"


def beside_a_peer(name, ours_s, peer_s, peer="the peer"):
    print(f"{name}: {spread(ours_s, 's')}; {peer} takes {spread(peer_s / ours_s, 'times')} as long", flush=True)
