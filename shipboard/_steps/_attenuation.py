"""`obsdeck invert q`."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_paths, check_range
from obsdeck._errors import TooLittle
from obsdeck._progress import announce
from obsdeck._table import write_table
from obsdeck._types import Array
from shipboard._steps._first_breaks import Times
from shipboard._steps._gather_files import Reading
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._output import Output, Summary, output, rms
from shipboard._steps._spectra import TStars
from shipboard.formats._profile import read_profile
from shipboard.forward._elastic import ElasticProfile, usual_rock
from shipboard.forward._layers import Rays
from shipboard.inversion import _attenuation
from shipboard.inversion._attenuation import FALSE_ALARMS, Attenuation, bounds, layer_times_s
from shipboard.inversion._features import layer_2a_m
from shipboard.inversion._profile import invert_profile
from shipboard.inversion._smooth_profile import smooth_profile
from shipboard.inversion._t_star import Windowing
from shipboard.quicklook._attenuation_figure import draw_attenuation

_FEWEST_TRACES = 5
_MODELLED_Q = 8.0, 1000.0
_BASE_DOUBT, _CORRECTION_DOUBT = 0.12, 0.2  # sigmas, as shares of a layer's depth and of the correction to t*
_BETTER, _CLEARLY_BETTER = 1.25, 1.7  # ratios of RMS misfit


def _rock(times: Times, profile: Path | None) -> tuple[ElasticProfile, float]:
    """And the base of layer 2A, or NaN. Its own profile is the smooth one: a false step would echo in synthetics."""
    if profile:
        return (rock := read_profile(profile)[0]), layer_2a_m(rock)
    fit = invert_profile(times.entries, times.time_s, times.sigma_s)
    return usual_rock(smooth_profile(fit.curve, fit.profile)[0]), fit.spread_of(layer_2a_m)[1]


def _corrected(
    stars: TStars, rock: ElasticProfile, bases_m: Array, times_s: Array, found: Attenuation
) -> tuple[Array, Attenuation]:
    """What synthetics give beyond the t* of their rays, and the fit with that taken off. They need a Q, so this goes
    round until Q settles."""
    (t_star_s, sigma_s), loss = stars.values_s, np.full(times_s.shape[1], np.nan)
    for _ in range(3):
        before, loss = loss, found.layered.model.clip(1 / _MODELLED_Q[1], 1 / _MODELLED_Q[0])
        if np.abs(times_s @ (loss - before)).mean() < 0.1 * (times_s @ loss).mean():
            break
        announce("Modelling what the layering does to the spectra")
        more_s = stars.modelled_s(rock.with_q(bases_m, 1 / loss)) - times_s @ loss
        more_s = np.where(np.isfinite(more_s), more_s, np.nanmedian(more_s))
        found = _attenuation.invert_q(times_s, t_star_s - more_s, sigma_s)
    return more_s, found


def _likelier(plain: Attenuation, full: Attenuation, sigma_s: Array) -> tuple[Attenuation, Attenuation]:
    """The fit to believe, which is the corrected one unless the plain one is better; and its rival, if that fits nearly
    as well."""
    misfits = [rms((own.layered.residual / sigma_s)[full.used & plain.used]) + 1e-12 for own in (full, plain)]
    found, other = (plain, full) if misfits[0] > _BETTER * misfits[1] else (full, plain)
    return found, other if max(misfits) < _CLEARLY_BETTER * min(misfits) else found


def _lateral(
    result: Output, times: Times, pick: Array, found: Attenuation, times_s: Array, t_star_s: Array, common: float
) -> dict[str, Array] | None:
    """For a line that was recorded at two places or more."""
    arrivals, ends_m = times.arrivals.take(pick), np.vstack([own[pick] for own in times.ends_m])
    across, along = np.linalg.eigvalsh(np.cov(ends_m.T))
    result.summary |= {"lateral": [], "varies_along_line": None, "lateral_p_value": None}
    if len(np.unique(arrivals.station)) < 2 or across > 0.02 * along or found.used.sum() < 4 * _FEWEST_TRACES:
        return None
    stations_m, shots_m = times.geometry.along_line_m()
    places_m = np.column_stack([shots_m[arrivals.shot], stations_m[arrivals.station]])
    nodes_m, fit, chance = _attenuation.along_line(found, times_s, t_star_s, places_m)
    sums = np.hstack([np.tile(np.eye(times_s.shape[1])[0], (len(nodes_m), 1)), np.eye(len(nodes_m))])
    sigmas = np.hypot(np.sqrt(np.diag(sums @ fit.covariance @ sums.T)), common)
    rows = [{"along_m": at_m} | bounds(*own) for at_m, *own in zip(nodes_m, sums @ fit.model, sigmas, strict=True)]
    result.summary |= {
        "lateral": rows,
        "varies_along_line": chance < FALSE_ALARMS,
        "lateral_p_value": chance,
        "damping": fit.damping,
    }
    write_table(
        result.folder / "lateral_q.csv", table := {name: np.array([row[name] for row in rows]) for name in rows[0]}
    )
    return table


def invert_q(
    gathers: Paths,
    *,
    stations: PathLike,
    shots: Paths,
    picks: Paths,
    out: PathLike,
    profile: PathLike | None = None,
    layers_m: Sequence[float] | None = None,
    window_s: float = 0.06,
    lowest_hz: float = 32.0,
    synthetics: bool = True,
    reduced_m_s: float | None = None,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
) -> Summary:
    """Measure the t* of each P pick in hydrophone gathers, and invert it for the Q of each layer.

    Without `profile`, one is inverted from the picks. `layers_m` are the depths between layers: by default, the base
    of layer 2A. With `synthetics`, t* is corrected for what layering and the seafloor alone do to the spectra.
    """
    check_range("--window", window_s, 0.002, 20, "seconds")
    check_range("--lowest", lowest_hz, 0.1, 5000, "hertz")
    for depth_m in layers_m or ():
        check_range("--layers", depth_m, 0.1, 2e5, "metres below the seafloor")
    ocean, windowing = OceanOptions.of(sound_speed, bathymetry, water_depth_m), Windowing(window_s, lowest_hz)
    times, gathers = Times.read(stations, shots, picks, source_depth_m, ocean), as_paths(gathers)
    times.need(_FEWEST_TRACES, "Q")
    stars = TStars.read(gathers, Reading.of(reduced_m_s=reduced_m_s), times, windowing)
    geometry, arrivals, pick, (t_star_s, sigma_s) = times.geometry, times.arrivals, stars.pick, stars.values_s
    if len(pick) < _FEWEST_TRACES:
        raise TooLittle(f"Q needs {_FEWEST_TRACES} unclipped first arrivals well above the noise, and has {len(pick)}")
    inputs = {"gathers": gathers, **times.inputs, "profile": Path(profile) if profile else None}
    settings = vars(windowing) | {"layers_m": layers_m, "synthetics": synthetics, "reduced_m_s": reduced_m_s}
    with output("invert q", Path(out), inputs, settings | {"source_depth_m": source_depth_m}) as result:
        announce("Inverting for Q")
        rock, base_m = _rock(times, inputs["profile"])
        rays = Rays(*(own[pick] for own in vars(times.entries.through(rock)[2]).values()))
        bases_m = np.unique(layers_m or [base_m if math.isfinite(base_m) else rays.turning_m.max() / 2])
        bases_m = bases_m[(bases_m > 0) & (bases_m < rays.turning_m.max() + 1e-3)][: len(pick) // 3]
        times_s, more_s = layer_times_s(rock, rays, bases_m), np.zeros(len(pick))
        found = plain = other = _attenuation.invert_q(times_s, t_star_s, sigma_s)
        if synthetics and stars.can_be_modelled:
            more_s, full = _corrected(stars, rock, bases_m, times_s, plain)
            found, other = _likelier(plain, full, sigma_s)
            more_s *= found is full
        elif synthetics:
            result.warnings.append(
                "Synthetics would take too long, so t* holds the effect of layering: Q may be far out."
            )

        fit, used = found.chosen, found.used
        common_s = math.hypot(np.mean([own.common_s for own in stars.gathers]), _CORRECTION_DOUBT * more_s.mean())
        moved_s = (
            layer_times_s(rock, rays, bases_m * (1 - _BASE_DOUBT * (not layers_m))) - times_s
        ) @ found.layered.model
        common = np.hypot(*(found.response(times_s, own) for own in (np.full(len(pick), common_s), moved_s)))
        doubt = (other.layered if fit is found.layered else other.uniform).model - fit.model
        edges_m = [0, *(bases_m if fit is found.layered else ()), math.nan]
        sigmas = np.sqrt(fit.sigma**2 + common**2 + (doubt / 2) ** 2)
        layers = [
            {"top_m": edges_m[k], "base_m": edges_m[k + 1]} | bounds(fit.model[k], sigmas[k])
            for k in range(len(sigmas))
        ]
        write_table(result.folder / "q.csv", {name: [own[name] for own in layers] for name in layers[0]})
        names = {
            "shot": geometry.shots.names[arrivals.shot[pick]],
            "station": geometry.stations.names[arrivals.station[pick]],
        }
        table = names | {
            "range_m": arrivals.range_m(geometry)[pick],
            "t_star_s": t_star_s,
            "sigma_s": found.sigma_s,
            "correction_s": more_s,
        }
        write_table(
            result.folder / "t_star.csv", table := table | {"predicted_s": t_star_s - fit.residual, "used": used}
        )
        lateral = _lateral(
            result, times, pick, found, times_s, t_star_s - more_s, float(np.sqrt(common[0] ** 2 + doubt[0] ** 2 / 4))
        )
        draw_attenuation(result.figure("q.png"), stars.gathers, table, layers, lateral, rays.turning_m.max())
        result.warnings[:0] = times.warnings
        if abs(doubt[0]) > 0.25 * fit.model[0]:
            result.warnings.append(
                "Ray theory and synthetics fit t* about equally, and disagree on Q; its range covers both."
            )
        result.summary |= {
            "layers": layers,
            "layered": fit is found.layered,
            "p_value": found.chance if len(bases_m) else None,
            "uniform_q": 1 / found.uniform.model[0] if found.uniform.model[0] > 0 else None,
            "corrected": more_s.any(),
            "uncorrected_q": [1 / own if own > 0 else None for own in plain.layered.model],
            "clipped_traces": sum(own.spectra.clipped.sum() for own in stars.gathers),
            "rms_s": rms(fit.residual[used]),
            "picks": len(pick),
            "rejected_picks": (~used).sum(),
        }
    return result.summary
