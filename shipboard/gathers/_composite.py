"""Joins the traces of several gathers into one record section, in order of range."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import signal

from shipboard.experiment._gather import Headers
from shipboard.experiment._panel import Panel

_LARGEST_DENOMINATOR = 1000  # of the ratio of two sample intervals


def by_range(panels: list[Panel]) -> Panel:
    """One panel of the first channel of each, at the finest sampling among them. It has ranges and no positions."""
    interval_s = min(panel.interval_s for panel in panels)
    parts = []
    for panel in panels:
        ratio = Fraction(panel.interval_s / interval_s).limit_denominator(_LARGEST_DENOMINATOR)
        parts.append(signal.resample_poly(panel.channels[0], ratio.numerator, ratio.denominator, axis=1))
    length = max(part.shape[1] for part in parts)
    samples = np.vstack([np.pad(part, ((0, 0), (0, length - part.shape[1]))) for part in parts])

    headers = Headers.joined([panel.headers for panel in panels])
    nowhere = np.array([np.nan, np.nan, 1])
    headers = replace(
        headers,
        offset_m=np.abs(headers.offset_m),
        source=headers.source * nowhere,
        receiver=headers.receiver * nowhere,
        line=np.full(len(headers), "", object),
    )
    order = np.argsort(headers.offset_m, kind="stable")
    return Panel((samples[order],), interval_s, headers.take(order))
