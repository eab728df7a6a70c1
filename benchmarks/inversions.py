"""The quick-look inversions, files and figures included, after start-up; and the section of line 0S.

The peers do the fitting alone: SciPy's differential evolution for the profile, and for the others NumPy's least
squares with the damping chosen by leaving out one pick at a time. The section's peer is its own kernel, uncompiled.
"""

import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import optimize, sparse

import shipboard
from benchmarks.repeats import beside_a_peer, interleaved, seconds
from shipboard.experiment._least_squares import Problem
from shipboard.formats.models._profile_table import read_profile
from shipboard.forward import _reflectivity
from shipboard.forward._layers import Profile, first_arrivals
from testbeds import crusts
from testbeds.tables import column, rows


def evolve(folder):
    range_m, time_s, water_s = (
        column(rows(folder / "residuals.csv"), name) for name in ("seafloor_range_m", "time_s", "water_s")
    )

    def misfit(values):
        profile = Profile(np.append(0, np.cumsum(values[:4])), np.cumsum(values[4:]))
        return np.sum((first_arrivals(profile, range_m).time_s + water_s - time_s) ** 2)

    optimize.differential_evolution(misfit, [(1, 200)] * 4 + [(1500, 3500)] + [(0, 2500)] * 4, seed=0)


def cross_validate(design, data):
    design = design.toarray() if sparse.issparse(design) else design
    for damping in np.geomspace(1e-3, 1e3, 13):
        damped = np.vstack([design, damping * np.eye(design.shape[1])])
        padded = np.pad(data, (0, design.shape[1]))
        for row in range(len(data)):
            np.linalg.lstsq(np.delete(damped, row, 0), np.delete(padded, row))


def compare(name, ours, peer_s):
    """`ours` has been run once already, so it is compiled."""
    times_s = interleaved(ours=partial(seconds, ours), peer=peer_s)
    beside_a_peer(name, times_s["ours"], times_s["peer"])


def profile(folder, random):
    invert = partial(shipboard.invert_profile, **crusts.line(folder, random, "0S"))
    invert()
    compare("profile", invert, partial(seconds, evolve, folder / "out"))


def linear_inversions(folder, random):
    survey = crusts.ring(folder, random)
    noisy_s = survey.time_s + survey.corrections_s + random.normal(0, 0.01, 144)
    for name in ("statics", "anisotropy", "scholte"):
        options = crusts.scholte_picks(survey, random) if name == "scholte" else survey.picks(noisy_s, 0.01)
        invert = partial(getattr(shipboard, f"invert_{name}"), **options)
        with mock.patch.object(Problem, "__init__", autospec=True, side_effect=Problem.__init__) as posed:
            invert()
        compare(name, invert, partial(seconds, cross_validate, *posed.call_args.args[1:3]))


def section(folder):
    """The peer sums one term in 2000, and its time is scaled up."""
    table = crusts.write_line_profile(folder / "0S.csv")
    model = partial(shipboard.model_reflectivity, profile=table, source_height_m=5, out=folder / "section")
    with mock.patch.object(_reflectivity, "_one_frequency", side_effect=_reflectivity._one_frequency) as summed:
        model()
    terms = [(k, call.args[3]) for call in summed.call_args_list[::40] for k in call.args[1][::50]]

    def uncompiled():
        for wavenumber, crust in terms:
            _reflectivity.compliance.py_func(wavenumber, crust[0].real, *crust[1:])

    layers = len(read_profile(table)[0].layers(200).qp)
    compare(f"42 traces to 200 Hz over {layers} layers", model, lambda: 40 * 50 * seconds(uncompiled))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        random = np.random.default_rng(0)
        profile(Path(scratch), random)
        linear_inversions(Path(scratch), random)
        section(Path(scratch))
