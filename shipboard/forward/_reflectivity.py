"""The reflectivity method: the whole wavefield of a point source in uniform water, over layered, elastic crust.

1. At each frequency, the source's field is a sum of cylindrical waves, one for each horizontal wavenumber k
   (`_wavenumbers.py`).
2. For each of those, Kennett's recursion gives the seafloor's compliance (`_kennett.py`), and so its reflection
   coefficient. Q is causal and constant (Kjartansson, 1979), and enters through complex velocities (`_elastic.py`).
3. The sea surface adds the ghosts and the water's multiples, as a geometric series.
4. The sum over k, with the Bessel functions J0 and J1 of k times range, gives each trace's spectrum. For a receiver
   in the water, the direct wave and its ghost are added in closed form.
5. An inverse Fourier transform gives the traces. Time goes as exp(i omega t).

Frequency has an imaginary part. That moves the poles off the path of the sum over wavenumbers, and damps what would
wrap round in time. The damping is undone after the transform.
"""

import cmath
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import fft, signal

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from shipboard.experiment._threads import in_threads
from shipboard.forward._elastic import ElasticProfile, Layers
from shipboard.forward._kennett import compliance, decaying_root, reciprocal
from shipboard.forward._wavenumbers import NEGLIGIBLE_DECAY, Wavenumbers

# The source's Butterworth filters.
_LOW_CUT_ORDER = 2
_HIGH_CUT_ORDER = 6

# The Fourier transform.
_TIME_PADDING = 1.15  # its length over the record's
_PADDING_PERIODS = 2  # added to that, at the upper corner
_WRAP_ROUND = 7.0  # what wraps round in time is damped by e to this power
_TAPER_FROM = 1.15  # the spectrum is tapered to zero between these multiples of the upper corner
_TAPER_TO = 1.6

# The radius of the cylinder whose modes are summed.
_RADIUS_OF_ECHO_PATH = 0.525  # just over half of the way out to its wall and back
_LEAST_RADIUS = 1.3  # of the greatest range

# The slowest wave in the sum is the least of these three shares.
_SCHOLTE_OF_VS = 0.75
_SLOWEST_OF_VP = 0.8
_SLOWEST_OF_WATER = 0.9
_SLOWEST_SOLID_M_S = 30.0  # a layer of lower Vs counts as a fluid, and has no Scholte wave

_GHOST_DECAY = 30  # a ghost is left out if the way up to the sea surface damps it by e to this power
_BOUNDLESS_DEPTH_M = 1e15  # stands for water with no surface
_NEAREST_M = 1e-3  # keeps the direct wave finite at the source

# The limits on the size of a computation. A unit of work is one layer, at one wavenumber and frequency.
_MOST_BESSEL_VALUES = 2e8  # 1.6 GB
_MOST_WORK = 5e10  # about an hour of one core
_HEIGHTS_PER_UNIT_OF_WORK = 2
_TRACES_PER_UNIT_OF_WORK = 20


@dataclass(frozen=True)
class Water:
    """Uniform water. With no `depth_m` there is no sea surface."""

    speed_m_s: float = 1500.0
    depth_m: float | None = None
    density_kg_m3: float = 1030.0


@dataclass(frozen=True)
class Wavefield:
    """A row for each trace: pressure in Pa, and particle velocity in m/s upwards and away from the source."""

    pressure: Array
    vertical: Array
    radial: Array


def source_spectrum(band_hz: tuple[float, float], omega: Array) -> Array:
    """The spectrum of a causal Butterworth pulse with a peak near 1, at angular frequencies that may be complex.

    It is of second order at the band's lower corner, and of sixth at the upper.
    """
    low_hz, high_hz = band_hz
    spectrum = np.full(len(omega), 0.5 / high_hz, complex)
    for order, corner_hz, passes in ((_LOW_CUT_ORDER, low_hz, "high"), (_HIGH_CUT_ORDER, high_hz, "low")):
        numerator, denominator = signal.butter(order, 1, passes, analog=True)
        s = 1j * omega / (2 * np.pi * corner_hz)
        spectrum *= np.polyval(numerator, s) / np.polyval(denominator, s)
    return spectrum


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _one_frequency(
    omega: complex, ks: Array, weights: Array, crust: Array, water: Array, heights: Array, starts: Array, bessel: Array
) -> Array:
    """The sum over the wavenumbers `ks`: rows of pressure, downward displacement and outward displacement, by trace.

    `crust` is from `Layers.at`, and `water` holds speed, depth and density. The traces from one of `starts` to the next
    share a row of `heights`: the source's and the receiver's. For a receiver in the water, the direct wave and its
    ghost are left out.
    """
    thickness = crust[0].real.copy()
    kp2 = crust[1]
    ks2 = crust[2]
    mu = crust[3]
    kw2 = (omega / water[0]) ** 2
    inertia = water[2] * omega * omega
    depth = water[1]
    out = np.zeros((3, bessel.shape[2]), np.complex128)
    for n in range(len(ks)):
        k = ks[n]
        nu = decaying_root(k * k - kw2)  # a wave in the water varies as exp(-nu times the height that it crosses)
        outward, downward = compliance(k, thickness, kp2, ks2, mu)
        reflection = (nu - inertia * downward) * reciprocal(nu + inertia * downward)
        round_trip = cmath.exp(-2 * nu * depth) if nu.real * depth < _GHOST_DECAY else 0j
        with_multiples = weights[n] * reciprocal(nu * (1 + reflection * round_trip))
        j0 = bessel[0, n]
        j1 = bessel[1, n]
        for group in range(len(heights)):
            source = heights[group, 0]
            receiver = heights[group, 1]
            if nu.real * (source + receiver) > NEGLIGIBLE_DECAY:
                continue
            # The wave that comes down onto the seafloor, with the source's ghost.
            incident = cmath.exp(-nu * source)
            if nu.real * (depth - source) < _GHOST_DECAY:
                incident -= cmath.exp(-nu * (2 * depth - source))
            incident *= with_multiples
            if receiver == 0:  # it moves with the seafloor
                pressure = (1 + reflection) * incident
                vertical = -downward * pressure
                radial = -outward * pressure
            else:
                rising = cmath.exp(-nu * receiver)
                falling = 0j  # the receiver's ghost
                if nu.real * (depth - receiver) < _GHOST_DECAY:
                    falling = cmath.exp(-nu * (2 * depth - receiver))
                pressure = reflection * incident * (rising - falling)
                per_inertia = reciprocal(inertia)
                vertical = reflection * incident * nu * (rising + falling) * per_inertia
                radial = -k * pressure * per_inertia
            for i in range(starts[group], starts[group + 1]):
                out[0, i] += pressure * j0[i]
                out[1, i] += vertical * j0[i]
                out[2, i] += radial * j1[i]
    return out


def _direct_wave(omega: Array, water: Water, range_m: Array, source_m: Array, receiver_m: Array) -> Array:
    """The direct wave exp(-i k r) / r and its ghost, by component (as in `_one_frequency`), frequency and trace.

    It is zero for a receiver on the seafloor, whose sum over wavenumbers includes it.
    """
    spectra = np.zeros((3, len(omega), len(range_m)), complex)
    k = omega[:, None] / water.speed_m_s
    images = [(1, source_m)]
    if water.depth_m is not None:
        images.append((-1, 2 * water.depth_m - source_m))
    for sign, height_m in images:
        slant_m = np.maximum(np.hypot(range_m, height_m - receiver_m), _NEAREST_M)
        pressure = sign * (receiver_m > 0) * np.exp(-1j * k * slant_m) / slant_m
        # Displacement is grad p / (density omega²). This is its size for each metre of the slant path.
        per_metre = -pressure * (1j * k + 1 / slant_m) / (water.density_kg_m3 * omega[:, None] ** 2 * slant_m)
        spectra += pressure, per_metre * (height_m - receiver_m), per_metre * range_m
    return spectra


def _wavenumber_series(
    layers: Layers, water: Water, range_m: Array, heights_m: Array, length_s: float, top_hz: float, slow_waves: bool
) -> Wavenumbers:
    """The wavenumbers that a record needs. `heights_m` is each trace's source height plus its receiver height."""
    fastest_m_s = max(layers.vp_m_s.max(), water.speed_m_s)
    echo_path_m = range_m.max() + fastest_m_s * length_s
    radius_m = max(_RADIUS_OF_ECHO_PATH * echo_path_m, _LEAST_RADIUS * range_m.max())

    solid = layers.vs_m_s > _SLOWEST_SOLID_M_S
    scholte_m_s = _SCHOLTE_OF_VS * layers.vs_m_s[solid].min(initial=np.inf) if slow_waves else np.inf
    slowest_m_s = min(scholte_m_s, _SLOWEST_OF_VP * layers.vp_m_s.min(), _SLOWEST_OF_WATER * water.speed_m_s)
    nearest_m = np.hypot(range_m, heights_m).min()
    return Wavenumbers(radius_m, slowest_m_s, water.speed_m_s, heights_m.min(), nearest_m, 2 * np.pi * top_hz)


def _grouped_by_heights(source_m: Array, receiver_m: Array) -> tuple[Array, Array, Array]:
    """The distinct pairs of heights, the order that sorts the traces by pair, and where each pair starts in it."""
    heights, group = np.unique(np.column_stack([source_m, receiver_m]).astype(float), axis=0, return_inverse=True)
    group = group.ravel()
    order = np.argsort(group, kind="stable")
    starts = np.searchsorted(group[order], np.arange(len(heights) + 1))
    return heights, order, starts


def _is_too_large(wavenumbers: int, frequencies: int, layers: int, heights: int, traces: int) -> bool:
    terms = wavenumbers * frequencies / 2  # lower frequencies need fewer wavenumbers
    work = terms * (layers + heights / _HEIGHTS_PER_UNIT_OF_WORK + traces / _TRACES_PER_UNIT_OF_WORK)
    return wavenumbers * traces > _MOST_BESSEL_VALUES or work > _MOST_WORK


def wavefield(
    profile: ElasticProfile,
    water: Water,
    range_m: Array,
    source_m: Array,
    receiver_m: Array,
    band_hz: tuple[float, float],
    rate_hz: float,
    count: int,
    start_s: float = 0.0,
    slow_waves: bool = True,
) -> Wavefield:
    """Traces of `count` samples from `start_s` after the shot, for a source whose pressure at 1 m peaks near 1 Pa.

    `source_m` and `receiver_m` are heights above the seafloor. A receiver at 0 moves with the seafloor. The profile's
    velocities are those at the upper corner of `band_hz`. Without `slow_waves`, what runs slower than the water wave is
    left out, which is several times quicker.
    """
    corner_hz = band_hz[1]
    length_s = start_s + count / rate_hz
    padded_s = _TIME_PADDING * (length_s - min(start_s, 0)) + _PADDING_PERIODS / corner_hz
    size = fft.next_fast_len(int(padded_s * rate_hz), True)
    top_hz = min(_TAPER_TO * corner_hz, rate_hz / 2)
    damping_per_s = _WRAP_ROUND * rate_hz / size
    frequency_hz = np.arange(int(top_hz * size / rate_hz)) * rate_hz / size
    omega = 2 * np.pi * frequency_hz - 1j * damping_per_s

    layers = profile.layers(corner_hz)
    series = _wavenumber_series(layers, water, range_m, source_m + receiver_m, length_s, top_hz, slow_waves)
    heights, order, starts = _grouped_by_heights(source_m, receiver_m)
    if _is_too_large(len(series), len(omega), len(layers.qp), len(heights), len(range_m)):
        raise InputError(f"{length_s:.3g} s up to {corner_hz:g} Hz is too much to compute; lower --band or --length")
    bessel = series.bessel(range_m[order])
    depth_m = _BOUNDLESS_DEPTH_M if water.depth_m is None else water.depth_m
    water_values = np.array([water.speed_m_s, depth_m, water.density_kg_m3])

    def sum_at(one_omega: complex) -> Array:
        crust = layers.at(one_omega, 2 * np.pi * corner_hz)
        wavenumbers, weights = series.at(one_omega.real)
        return _one_frequency(one_omega, wavenumbers, weights, crust, water_values, heights, starts, bessel)

    spectra = _direct_wave(omega, water, range_m, source_m, receiver_m)
    spectra[:, :, order] += np.stack(list(in_threads(sum_at, omega.tolist())), axis=1)

    # Apply the source, and turn displacement down and outwards into velocity up and outwards.
    into_taper = (frequency_hz / top_hz * _TAPER_TO - _TAPER_FROM) / (_TAPER_TO - _TAPER_FROM)
    taper = np.cos(np.pi / 2 * into_taper.clip(0, 1)) ** 2
    pulse = source_spectrum(band_hz, omega) * taper * np.exp(1j * omega * start_s)
    to_output = np.array([np.ones(len(omega)), -1j * omega, 1j * omega])
    spectra *= (pulse * to_output)[:, :, None] * rate_hz

    undamping = np.exp(damping_per_s * np.arange(count) / rate_hz)
    traces = fft.irfft(spectra, size, axis=1)[:, :count] * undamping[:, None]
    return Wavefield(*(np.ascontiguousarray(component.T) for component in traces))
