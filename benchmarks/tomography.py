"""`invert tomo` on the field data, against pyGIMLi (in the `peers` extra), and at ten times the picks.

Arguments: any of koenigsee, bravoseis, line and growth; by default all. The larger jobs run in processes of their own,
so that their peak memory can be read.
"""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import shipboard
from benchmarks.process import apart
from benchmarks.repeats import beside_a_peer, interleaved, seconds, spread
from shipboard.tomography import _tomography_results
from testbeds import field_surveys
from testbeds.machine import ROOT
from testbeds.tables import rms
from testbeds.varied_crusts import banded

DATA = Path(os.environ.get("OBSDECK_FIELD_DATA", ROOT.parent / "shared" / "data"))
FIGURES = "draw_model", "draw_resolution", "draw_fit"


def reported(**surveys):
    """Inverts each survey, given by its keywords, in turn. Returns their times and peak memories."""
    summaries = {}

    def invert(name):
        run = apart(shipboard.invert_tomo, **surveys[name])
        summaries[name] = run.result
        return run.time_s, run.peak_mb

    runs = interleaved(**{name: partial(invert, name) for name in surveys})
    for name, summary in summaries.items():
        fit = f"{1000 * summary['all_picks_rms_s']:.2f} ms RMS, chi-squared {summary['all_picks_chi_squared']:.2f}"
        used = f"{spread(runs[name][:, 0], 's')} and {spread(runs[name][:, 1], 'MB')}"
        print(f"{name}: all {summary['picks']} picks fit to {fit}, in {used}", flush=True)
    return runs


def koenigsee(folder):
    from pygimli.physics import traveltime

    invert = partial(shipboard.invert_tomo, **field_surveys.koenigsee(DATA, folder))
    rms_s = {"obsdeck": invert()["all_picks_rms_s"]}
    data = traveltime.load(str(DATA / "koenigsee/koenigsee.sgt"))
    data["err"] = np.full(data.size(), 0.0005)

    def without_figures():
        with mock.patch.multiple(_tomography_results, **dict.fromkeys(FIGURES, mock.DEFAULT)):
            invert()

    def with_pygimli():
        manager = traveltime.TravelTimeManager(data)
        manager.invert(secNodes=3, paraMaxCellSize=5.0, zWeight=0.2, vTop=500, vBottom=5000, verbose=False)
        rms_s["pyGIMLi"] = rms(np.array(data["t"]) - np.array(manager.inv.response))

    jobs = {"with figures": invert, "without figures": without_figures, "peer": with_pygimli}
    times_s = interleaved(**{name: partial(seconds, job) for name, job in jobs.items()})
    for name in ("with figures", "without figures"):
        beside_a_peer(f"koenigsee, {name}", times_s[name], times_s["peer"], "pyGIMLi, with none,")
    print(", ".join(f"{name} fits to {1000 * value:.2f} ms RMS" for name, value in rms_s.items()))


def bravoseis(folder):
    keywords = field_surveys.bravoseis(DATA, folder)
    reported(bravoseis=keywords)
    left_out_s = field_surveys.left_out_s(keywords)[1]
    print(f"a fifth of its shots, left out, are predicted to {1000 * rms(left_out_s):.1f} ms RMS")


def line(folder):
    reported(line=field_surveys.wide_angle_line(DATA, folder))


def growth(folder):
    surveys = {}
    for name, shots in (("few", 1400), ("many", 14_000)):
        (folder / name).mkdir()
        surveys[name] = banded(folder / name, np.random.default_rng(0), shots)
    runs = reported(**surveys)
    time, memory = (runs["many"] / runs["few"]).T
    print(f"ten times the picks take {spread(time, 'times')} the time and {spread(memory, 'times')} the memory")


if __name__ == "__main__":
    for job in (koenigsee, bravoseis, line, growth):
        if job.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                job(Path(scratch))
