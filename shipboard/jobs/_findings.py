"""What each job found, in sentences: the same at the command line, in the report and on the console.

Each command has a function here that reads its summary and yields sentences. `_WRITERS` says which.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from obsdeck.basics._words import counted

_Summary = Mapping[str, Any]

_WEAK_ANISOTROPY_PERCENT = 3  # structure alone can mimic less than this


def _interval(bounds: tuple[float, float]) -> str:
    low, high = bounds
    return f"(95%: {low:.0f} to {high:.0f})"


def _profile(summary: _Summary) -> Iterator[str]:
    velocity = f"{summary['surface_velocity_m_s']:.0f} m/s"
    interval = _interval(summary["surface_velocity_range_m_s"])
    yield f"{velocity} at the seafloor {interval}; rays reach {summary['deepest_ray_m']:.0f} m."
    for name, key in (("The surface layer", "surface_layer"), ("Layer 2A", "layer_2a")):
        thickness_m = summary[f"{key}_m"]
        if thickness_m is not None:
            interval = _interval(summary[f"{key}_range_m"])
            yield f"{name} is {thickness_m:.0f} m thick {interval}."


def _statics(summary: _Summary) -> Iterator[str]:
    low_s, high_s = summary["correction_range_s"]
    sigma_s = summary["usual_sigma_s"]
    yield f"Corrections run from {1000 * low_s:+.1f} to {1000 * high_s:+.1f} ms, each ± {1000 * sigma_s:.1f}."
    yield f"They explain {summary['variance_reduction']:.0%} of the variance."
    if summary["surface_layer_range_m"]:
        mean = f"{summary['surface_layer_m']:.0f} m {_interval(summary['surface_layer_range_m'])}"
        yield f"The layer's changes in thickness are better known than its mean, which is {mean}."
    if summary["sigma_thickening_m_per_km"]:
        thickening = f"{summary['thickening_m_per_km']:.1f} ± {summary['sigma_thickening_m_per_km']:.1f}"
        yield f"The layer thickens by {thickening} m a kilometre."


def _anisotropy(summary: _Summary) -> Iterator[str]:
    as_percent = f"{summary['percent']:.1f} ± {summary['sigma_percent']:.1f}%"
    as_time = f"{1000 * summary['amplitude_s']:.1f} ± {1000 * summary['sigma_amplitude_s']:.1f} ms"
    strength = f"{as_percent}, or {as_time}"
    if summary["significant"]:
        azimuth = f"{summary['fast_azimuth_deg']:.0f} ± {summary['sigma_fast_azimuth_deg']:.0f}°"
        yield f"Fast azimuth {azimuth}; strength {strength}."
    else:
        yield f"No significant anisotropy: {strength}."


def _scholte(summary: _Summary) -> Iterator[str]:
    low_m_s, high_m_s = summary["vs_range_m_s"]
    yield (
        f"Shear velocity is {summary['mean_vs_m_s']:.0f} m/s on average, "
        f"and from {low_m_s:.0f} to {high_m_s:.0f}, ± {summary['usual_sigma_m_s']:.0f}."
    )
    if summary["shear_modulus_pa"] is not None:
        shear_mpa = summary["shear_modulus_pa"] / 1e6
        bulk_gpa = summary["bulk_modulus_pa"] / 1e9
        poisson_ratio = summary["poisson_ratio"]
        yield f"Shear modulus {shear_mpa:.0f} MPa, bulk {bulk_gpa:.1f} GPa, Poisson's ratio {poisson_ratio:.2f}."


def _depths_of_layer(layer: _Summary, layer_count: int) -> str:
    if layer_count == 1:
        return "At all depths"
    if layer["base_m"] is None:
        return f"Below {layer['top_m']:.0f} m"
    return f"From {layer['top_m']:.0f} to {layer['base_m']:.0f} m"


def _q_of_layer(layer: _Summary) -> str:
    if not layer["q_low"]:
        return "not resolved"
    if layer["q_high"] is None:
        return f"over {layer['q_low']:.0f}"
    interval = _interval((layer["q_low"], layer["q_high"]))
    return f"{layer['q']:.0f} {interval}"


def _attenuation(summary: _Summary) -> Iterator[str]:
    layers = summary["layers"]
    for layer in layers:
        yield f"{_depths_of_layer(layer, len(layers))}, Q is {_q_of_layer(layer)}."
    if summary["p_value"] is not None and not summary["layered"]:
        yield "One Q for all depths fits as well."
    if summary["lateral"]:
        verdict = "varies" if summary["varies_along_line"] else "does not vary significantly"
        yield f"The top layer's Q {verdict} along the line."


def _tomography(summary: _Summary) -> Iterator[str]:
    yield f"A {summary['dimensions']}-D model with nodes every {summary['spacing_m']:g} m."
    yield (
        f"Nine rays in ten turn above {summary['most_rays_within_m']:.0f} m; "
        f"the deepest reaches {summary['deepest_ray_m']:.0f} m."
    )
    low_percent, high_percent = summary["anomaly_range_percent"]
    yield f"Velocity varies sideways by {low_percent:+.0f} to {high_percent:+.0f}%."
    if summary["anisotropy"] in ("solve", "scan"):
        if summary["anisotropy_percent"] < _WEAK_ANISOTROPY_PERCENT:
            yield f"Anisotropy is under {_WEAK_ANISOTROPY_PERCENT}%, which structure alone can mimic."
        else:
            yield (
                f"At depths that the rays measure well, anisotropy is up to {summary['anisotropy_percent']:.1f}%, at "
                f"{summary['anisotropy_depth_m']:.0f} m, and fast along {summary['fast_azimuth_deg']:.0f}°."
            )
    yield (
        f"A checkerboard of {summary['checker_m']:g} m squares comes back "
        f"with a correlation of {summary['checkerboard_correlation']:.2f}."
    )
    starting_rms_ms = 1000 * summary["starting_rms_s"]
    yield f"Chi-squared is {summary['chi_squared']:.2f}; the starting model fitted to {starting_rms_ms:.1f} ms."


def _waveform(summary: _Summary) -> Iterator[str]:
    low_hz, high_hz = summary["band_hz"]
    depth_m = summary["deepest_ray_m"]
    yield f"Fitted {summary['traces']} traces from {low_hz:.3g} to {high_hz:.3g} Hz, down to {depth_m:.0f} m."
    yield f"Delays went from {1000 * summary['start_delay_rms_s']:.1f} to {1000 * summary['delay_rms_s']:.1f} ms RMS."
    if summary["variance_reduction"] is not None:
        yield f"Fitting waveforms then lowered their variance by {summary['variance_reduction']:.0%}."
    yield f"Data and synthetics correlate at {summary['correlation']:.2f}."
    if "relations" in summary:
        low_percent, high_percent = summary["porosity_range_percent"]
        low_exponent, high_exponent = summary["log10_permeability_range"]
        yield (
            f"If the rock is basalt, its porosity is roughly {low_percent:.0f} to {high_percent:.0f}% "
            f"(Wyllie's time average), and its permeability 1e{low_exponent:.0f} to 1e{high_exponent:.0f} m² "
            "(Carlson, 2014)."
        )


def _detections(summary: _Summary) -> Iterator[str]:
    earthquakes = counted(summary["events"], "earthquake")
    yield f"{earthquakes}, with {summary['p_picks']} P and {summary['s_picks']} S picks."


def _hypocentres(summary: _Summary) -> Iterator[str]:
    events = summary["events"]
    yield f"{counted(events, 'earthquake')} located; {events - summary['sound_events']} in doubt."
    shallow_m, deep_m = summary["below_seafloor_range_m"]
    if events > 1:
        yield f"Depths are mostly {shallow_m:.0f} to {deep_m:.0f} m below the seafloor."
    else:
        yield f"It is {shallow_m:.0f} m below the seafloor."
    yield (
        f"The usual sigma is {summary['usual_sigma_xy_m']:.0f} m across "
        f"and {summary['usual_sigma_depth_m']:.0f} m in depth."
    )
    if summary.get("vp_vs"):
        yield f"Vp/Vs is {summary['vp_vs']:.2f}, from 500 m down to the earthquakes."


def _prepared_shots(summary: _Summary) -> Iterator[str]:
    shots = counted(summary["shots"], "shot")
    yield f"{shots} of {summary['channels']} channels; {summary['bad_traces']} traces dead or noisy."
    shallow_m, deep_m = summary["water_depth_range_m"]
    yield f"The water is {shallow_m:.0f} to {deep_m:.0f} m deep."


def _stack(summary: _Summary) -> Iterator[str]:
    yield f"Stacked {summary['cmps']} CMPs, {summary['cmp_spacing_m']:.4g} m apart."
    if summary["layer_2a_thickness_m"] is None:
        yield "No layer 2A event stands out."
        return
    velocity_m_s = summary["layer_2a_best_velocity_m_s"]
    yield f"The layer 2A event stacks best at {velocity_m_s:.0f} m/s, at {summary['layer_2a_time_s']:.3f} s."
    thickness = f"{summary['layer_2a_thickness_m']:.0f} ± {summary['layer_2a_sigma_m']:.0f} m"
    yield f"The layer is {thickness} thick, along {summary['layer_2a_share']:.0%} of them."


def _migration(summary: _Summary) -> Iterator[str]:
    method = summary["method"].title()
    yield f"Migrated by {method}'s method to {summary['cmps']} CMPs, {summary['cmp_spacing_m']:.4g} m apart."


def _radon_filter(summary: _Summary) -> Iterator[str]:
    yield f"Took {summary['share_removed']:.0%} of the energy off {counted(summary['cmps'], 'gather')}."


def _redatuming(summary: _Summary) -> Iterator[str]:
    yield f"Redatumed to {counted(summary['stations'], 'station')}, with the shots at {summary['datum_m']:.0f} m."
    near_m, far_m = summary["trusted_offsets_m"]
    yield f"Offsets of {near_m:.0f} to {far_m:.0f} m can be trusted."


def _melt_lens(summary: _Summary) -> Iterator[str]:
    yield f"The lens lies {summary['lens_delay_s']:.2f} s under the seafloor."
    classes = ", ".join(f"{share:.0%} {name}" for name, share in summary["shares"].items())
    yield f"Along the line it is {classes}."


_WRITERS: dict[str, Callable[[_Summary], Iterator[str]]] = {
    "invert profile": _profile,
    "invert statics": _statics,
    "invert anisotropy": _anisotropy,
    "invert scholte": _scholte,
    "invert q": _attenuation,
    "invert tomo": _tomography,
    "invert waveform": _waveform,
    "quakes detect": _detections,
    "quakes locate": _hypocentres,
    "quakes invert": _hypocentres,
    "streamer prepare": _prepared_shots,
    "streamer stack": _stack,
    "streamer migrate": _migration,
    "streamer radon": _radon_filter,
    "streamer redatum": _redatuming,
    "streamer ava": _melt_lens,
}


def findings(summary: _Summary) -> list[str]:
    """The sentences that state a job's results. If it fitted picks, the last one says how well."""
    command = summary["command"]
    sentences: list[str] = []
    if command in _WRITERS:
        sentences += _WRITERS[command](summary)
    if "rejected_picks" in summary:
        rejected = summary["rejected_picks"]
        noun = "t* value" if command == "invert q" else "pick"
        used = counted(summary["picks"] - rejected, noun)
        sentences.append(f"{used} fit to {summary['rms_s'] * 1000:.1f} ms RMS; {rejected} rejected.")
    return sentences
