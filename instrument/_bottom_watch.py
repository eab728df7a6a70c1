"""Whether a source lowered on a wire is on the bottom and steady, from the pinger, the echo sounder and the winch."""

from firmware_host._program import Now
from firmware_host._soundings import DepthDecoder, PingerDecoder, WinchDecoder
from obsdeck._cruise import Source
from obsdeck._time import SECOND, to_ns

PINGER_PORT, SOUNDER_PORT, WINCH_PORT = "pinger", "sounder", "winch"
_BOTTOM_WATER_M_S = 1500.0
_STALE_NS = 3 * SECOND
_SOUNDER_STALE_NS = 30 * SECOND


class BottomWatch:
    def __init__(self, source: Source) -> None:
        self.water_depth_m: float | None = None
        self.pinger_altitude_m: float | None = None
        self._source = source
        self._pinger, self._sounder, self._winch = PingerDecoder(), DepthDecoder(), WinchDecoder()
        self._payout_m = 0.0
        self._heard_ns: dict[str, int] = {}
        self._on_bottom_since_ns: int | None = None

    def received(self, port: str, data: bytes, now: Now) -> None:
        if port == SOUNDER_PORT:
            for depth_m in filter(None, self._sounder.feed(data)):
                self.water_depth_m, self._heard_ns[port] = depth_m, now.steady_ns
        elif port == WINCH_PORT:
            for payout_m in self._winch.feed(data):
                self._payout_m, self._heard_ns[port] = payout_m, now.steady_ns
        elif port == PINGER_PORT:
            for echo in self._pinger.feed(data):
                self._ping(echo, now)

    def _stale(self, port: str, now: Now) -> bool:
        limit_ns = _SOUNDER_STALE_NS if port == SOUNDER_PORT else _STALE_NS
        return port not in self._heard_ns or now.steady_ns - self._heard_ns[port] > limit_ns

    def _ping(self, echo: tuple[float, float] | None, now: Now) -> None:
        if self._stale(PINGER_PORT, now):
            self._on_bottom_since_ns = None
        self._heard_ns[PINGER_PORT], self.pinger_altitude_m = now.steady_ns, None
        if echo and self.water_depth_m and not self._stale(SOUNDER_PORT, now) and not self._stale(WINCH_PORT, now):
            # The echo's delay wraps at the ping interval. Depth less wire out says how many times it has.
            altitude_m, wrap_m = (seconds * _BOTTOM_WATER_M_S / 2 for seconds in echo)
            expected_m = self.water_depth_m - self._payout_m + self._source.pinger_height_m
            self.pinger_altitude_m = altitude_m + max(round((expected_m - altitude_m) / wrap_m), 0) * wrap_m
        height_m = self.source_altitude_m
        if height_m is None or abs(height_m) > self._source.bottom_tolerance_m:
            self._on_bottom_since_ns = None
        elif self._on_bottom_since_ns is None:
            self._on_bottom_since_ns = now.steady_ns

    @property
    def source_altitude_m(self) -> float | None:
        return None if self.pinger_altitude_m is None else self.pinger_altitude_m - self._source.pinger_height_m

    def hold(self, now: Now) -> str:
        """Why the source cannot be taken to be on the bottom; empty if it can."""
        for port in (PINGER_PORT, SOUNDER_PORT, WINCH_PORT):
            if self._stale(port, now):
                return f"no recent reading from the {port}"
        if self.source_altitude_m is None:
            return "no echo from the seafloor"
        if self._on_bottom_since_ns is None:
            return (
                "the source is above the bottom" if self.source_altitude_m > 0 else "the pinger is too low: slack wire"
            )
        if now.steady_ns - self._on_bottom_since_ns < to_ns(self._source.steady_s):
            return "the source has not yet been steady on the bottom"
        return ""
