"""A streamer line along a ridge, over a melt lens that is partly molten in places and highly molten in others.

The wavefield is the reflectivity method's, for flat layers with each lens and with none. Each lens's share is cut to
where that lens lies, and diffracted from its ends. Relief is gentle, and only delays the traces.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import fft

from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from obsdeck.tables._table import write_table
from shipboard.experiment._axis import Line
from shipboard.experiment._frame import Frame
from shipboard.experiment._streamer_line import TimeAxis, Track
from shipboard.formats.traces._streamer_writer import line_writer
from shipboard.forward._elastic import ElasticProfile, usual_density_kg_m3
from shipboard.forward._reflectivity import Water, wavefield

WATER_M = 2600.0
TOWED_M = 7.5  # the depth of guns and streamer
LAYER_2A_M = 265.0
LENS_M = 1550.0  # below the seafloor
LENSES = {"partly molten": (4550.0, 1750.0), "highly molten": (2950.0, 530.0)}  # Marjanović and others, Table 1
_LENS_THICK_M = 300.0
_BAND_HZ = (6.0, 26.0)
_RATE_HZ = 125.0
_DIFFRACTING_M_S = 2400.0  # about the RMS velocity down to the lens
_LENS_TIME_S = 4.1  # two-way
_WHOLE_SINE = 0.25  # diffractions fade from this sine of their angle, to nothing at twice it
_MIDPOINTS_A_SHOT = 4
_MARGIN = 240  # midpoints beyond each end of the line, so that diffractions do not wrap round
_LINE_WEST_OF_NORTH = 0.14  # radians
_CHANNEL_SCATTER = 0.1  # log-normal, in gain
_GUN_SCATTER = 0.08
_NOISE_TOP_HZ = 35
_TUG_HZ = 5  # of the waves along the cable
_TUG_M_S = 600
_TUG_SIZE = 5  # against the noise
# Depth, Vp, Vs and Qp: the single gradient of Christeson's thesis, over dikes.
_CRUST = [
    (0, 2400, 470, 25),
    (100, 2400, 470, 25),
    (LAYER_2A_M, 5000, 2670, 50),
    (LAYER_2A_M + 35, 5050, 2700, 500),
    (1200, 6320, 3650, 500),
]


def crust(lens: str | None) -> ElasticProfile:
    """The profile with this kind of lens, or with none."""
    nodes = list(_CRUST)
    if lens:
        melt = (*LENSES[lens], 100)
        roof = _CRUST[-1][1:]
        nodes += [(LENS_M, *roof), (LENS_M, *melt), (LENS_M + _LENS_THICK_M, *melt)]  # type: ignore[list-item]
    depth_m, vp_m_s, vs_m_s, qp = np.array(nodes, float).T
    return ElasticProfile(depth_m, vp_m_s, vs_m_s, usual_density_kg_m3(vp_m_s), qp, qp / 2)


@dataclass(frozen=True)
class Survey:
    """`noise` is its RMS against the peak of the highly molten lens's reflection on a near trace."""

    shots: int = 160
    shot_step_m: float = 50.0
    channels: int = 192
    channel_step_m: float = 25.0
    near_m: float = 150.0
    noise: float = 0.1
    times: TimeAxis = TimeAxis(3.2, 1 / _RATE_HZ, 288)  # noqa: RUF009

    @property
    def offset_m(self) -> Array:
        return self.near_m + self.channel_step_m * np.arange(self.channels)


@cache
def _flat_earth(survey: Survey, lens: str | None) -> Array:
    """The pressure on each channel over flat layers."""
    height_m = np.full(survey.channels, WATER_M - TOWED_M)
    times = survey.times
    timing = 1 / times.interval_s, times.count, times.start_s
    water = Water(1500, WATER_M)
    return wavefield(crust(lens), water, survey.offset_m, height_m, height_m, _BAND_HZ, *timing, False).pressure


class Ridge:
    """Places are metres along the line, from the first shot."""

    def __init__(self, survey: Survey, seed: int) -> None:
        self.survey = survey
        self._random = random = np.random.default_rng(seed)
        heading = np.array([-np.sin(_LINE_WEST_OF_NORTH), np.cos(_LINE_WEST_OF_NORTH)])
        self.track = Track(Frame((-104.29, 9.8)), Line(np.zeros(2), heading))
        self._edges_m = random.uniform(-4000, -3000) + np.cumsum(random.uniform(1500, 2500, 500))
        self._first = int(random.integers(2))
        self._phases = random.uniform(0, 2 * np.pi, 2)

    def lens(self, along_m: Array) -> Array:
        """The kind of lens at each place."""
        return np.array(list(LENSES), object)[(self._edges_m.searchsorted(along_m) + self._first) % 2]

    def water_depth_m(self, along_m: Array) -> Array:
        return np.asarray(WATER_M + np.sin(2 * np.pi * along_m[..., None] / (11_000, 4700) + self._phases) @ (9, 2))

    def _molten_share(self, midpoint_m: Array, step_m: float, hz: Array) -> Array:
        """How much of the highly molten lens each midpoint sees at each frequency.

        The lens's outline is continued upward by phase shift, as an exploding reflector, so its edges diffract.
        """
        cutoff_hz = np.abs(fft.fftfreq(len(midpoint_m), step_m))[:, None] * _DIFFRACTING_M_S / 2
        sine = cutoff_hz / np.maximum(hz, 1e-6)
        shift = np.exp(2j * np.pi * _LENS_TIME_S * hz * (1 - np.sqrt((1 - sine**2).clip(0))))
        shift *= np.cos(np.pi / 2 * (sine / _WHOLE_SINE - 1).clip(0, 1)) ** 2
        outline = fft.fft(self.lens(midpoint_m) == "highly molten")
        return np.asarray(fft.ifft(outline[:, None] * shift, axis=0))

    def _channel(self, channel: int) -> Array:
        """One channel's trace for every shot, without noise."""
        survey = self.survey
        times = survey.times
        step_m = survey.shot_step_m / _MIDPOINTS_A_SHOT
        size = fft.next_fast_len(times.count + 64, True)
        numbers = np.arange(-_MARGIN, _MIDPOINTS_A_SHOT * survey.shots + _MARGIN)
        midpoint_m = step_m * numbers - survey.offset_m[channel] / 2
        of_shots = slice(_MARGIN, -_MARGIN, _MIDPOINTS_A_SHOT)
        hz = fft.rfftfreq(size, times.interval_s)
        bare = fft.rfft(_flat_earth(survey, None)[channel], size)
        partly, highly = (fft.rfft(_flat_earth(survey, name)[channel], size) - bare for name in LENSES)
        share = self._molten_share(midpoint_m, step_m, hz)[of_shots]
        later_s = 2 * (self.water_depth_m(midpoint_m[of_shots]) - WATER_M) / 1500
        spectra = (bare + partly + share * (highly - partly)) * np.exp(-2j * np.pi * hz * later_s[:, None])
        return np.asarray(fft.irfft(spectra, size)[:, : times.count], np.float32)

    def shots(self) -> Iterator[Array]:
        """As recorded: with uneven guns and channels, noise, waves along the cable, and a few channels that fail."""
        survey = self.survey
        random = self._random
        times = self.survey.times
        announce("Computing the wavefield")
        clean = np.stack([self._channel(channel) for channel in range(survey.channels)], axis=1)
        level = survey.noise * np.abs(_flat_earth(survey, "highly molten") - _flat_earth(survey, None))[0].max()
        gain = random.lognormal(0, _CHANNEL_SCATTER, (survey.channels, 1))
        dead, *noisy = random.choice(np.arange(4, survey.channels - 1), 3, replace=False)
        gain[dead] = 0
        colour = np.exp(-((fft.rfftfreq(times.count, times.interval_s) / _NOISE_TOP_HZ) ** 4))
        for samples in clean:
            noise = fft.irfft(fft.rfft(random.normal(size=samples.shape)) * colour, times.count)
            noise /= noise.std()
            noise[noisy] *= 100
            cycles = _TUG_HZ * (times.time_s - survey.offset_m[:, None] / _TUG_M_S) + random.random()
            tug = _TUG_SIZE * np.sin(2 * np.pi * cycles)
            yield gain * (random.lognormal(0, _GUN_SCATTER) * samples + level * (noise + tug))

    def write(self, path: Path) -> None:
        survey = self.survey
        with line_writer(path, "shots", self.track, survey.times) as writer:
            for shot, samples in enumerate(self.shots()):
                source_m = np.full(survey.channels, shot * survey.shot_step_m)
                fields: dict[str, Array | float] = {"record": 1001 + shot, "channel": np.arange(survey.channels) + 1}
                fields |= {"offset": survey.offset_m, "source_depth": 100 * TOWED_M, "elevation": -100 * TOWED_M}
                writer.write(samples, source_m, source_m - survey.offset_m, **fields)

    def write_truth(self, folder: Path) -> None:
        """`along_m` is as the processing counts it: from the hindmost midpoint."""
        folder.mkdir()
        survey = self.survey
        rock = crust(None)
        first_m = -survey.offset_m[-1] / 2
        along_m = np.arange(first_m, survey.shots * survey.shot_step_m, 12.5)
        columns = self.track.columns(along_m) | {"along_m": along_m - first_m}
        columns |= {"water_depth_m": self.water_depth_m(along_m), "melt_class": self.lens(along_m)}
        write_table(folder / "line.csv", columns)
        write_table(folder / "profile.csv", {"depth_m": rock.depth_m, "vp_m_s": rock.vp_m_s, "vs_m_s": rock.vs_m_s})
