"""An instrument's clock as well as it is known now, which before recovery is from the opening comparison alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from obsdeck.cruise._cruise import Cruise
from obsdeck.journals._clock_records import ClockRecord, Comparison, read_clock_records
from shipboard.experiment._drift import correct, drifts_from_records

_DRIFT_SIGMA = 1e-6  # seconds per second, of a temperature-compensated crystal; better clocks lose little by it
_UNCOMPARED_SIGMA_S = 0.3  # of a clock that has not been compared with GPS since it was set


@dataclass(frozen=True)
class KnownClock:
    """An instrument's comparisons and resets, in order, and the instants of the cruise's leap seconds."""

    records: Sequence[ClockRecord] = ()
    leaps_ns: Sequence[int] = ()

    @classmethod
    def of(cls, cruise: Cruise, station: str) -> "KnownClock":
        path = cruise.folder(station).clock
        records = read_clock_records(path)[0] if path.exists() else []
        return cls(records, cruise.settings.leaps())

    def ahead_s(self, utc_ns: Array) -> tuple[Array, Array]:
        """Instrument time minus UTC at these times, and its sigma, in seconds.

        Between two comparisons the offset is interpolated linearly, and its sigma is 0. After the last it is taken to
        stay as it was, but for leap seconds, and its sigma grows by 1 ppm of the time since.
        """
        held_s, sigma_s = self._held_offsets_s(utc_ns)
        drifts = drifts_from_records(self.records, self.leaps_ns, "piecewise_linear")
        instrument_ns = utc_ns + np.round(held_s * SECOND).astype(np.int64)
        interpolated = correct(drifts, instrument_ns)
        ahead_s = np.where(interpolated.known, interpolated.ahead_s + interpolated.leaps, held_s)
        return ahead_s, sigma_s * ~interpolated.known

    def _held_offsets_s(self, utc_ns: Array) -> tuple[Array, Array]:
        """The offset and its sigma by the latest record before each time, as if no later one had been made."""
        ahead_s = np.zeros(len(utc_ns))
        sigma_s = np.full(len(utc_ns), _UNCOMPARED_SIGMA_S)
        for record in self.records:
            if isinstance(record, Comparison):
                after = utc_ns >= record.reference_ns
                leaps_by_then = np.searchsorted(self.leaps_ns, utc_ns, "right")
                leaps_by_record = np.searchsorted(self.leaps_ns, record.reference_ns, "right")
                ahead_s[after] = (record.offset_s + leaps_by_then - leaps_by_record)[after]
                sigma_s[after] = record.sigma_s + _DRIFT_SIGMA * (utc_ns[after] - record.reference_ns) / SECOND
            else:  # a reset, which is timed by the instrument's own clock
                after = utc_ns + ahead_s * SECOND >= record.instrument_ns
                ahead_s[after] = 0
                sigma_s[after] = _UNCOMPARED_SIGMA_S
        return ahead_s, sigma_s
