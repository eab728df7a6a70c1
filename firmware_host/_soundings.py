"""What places a lowered source: the echo sounder, the 12 kHz pinger on the wire, and the winch."""

import math

from firmware_host._sentences import Lines, checked_fields, sentence


def _number(text: str) -> float | None:
    try:
        return value if math.isfinite(value := float(text)) else None
    except ValueError:
        return None


class DepthDecoder:
    """DPT sentences to depth below the surface in metres, or None for no echo."""

    def __init__(self) -> None:
        self._lines = Lines()

    def feed(self, data: bytes) -> list[float | None]:
        depths = []
        for fields in map(checked_fields, self._lines.feed(data)):
            if fields and fields[0][2:] == "DPT" and len(fields) >= 3:
                depth_m, draught_m = _number(fields[1]), _number(fields[2]) or 0.0
                depths.append(depth_m + max(draught_m, 0.0) if depth_m and depth_m > 0 else None)
        return depths


def pinger_sentence(interval_s: float, direct_s: float, echo_s: float | None) -> bytes:
    """When the direct ping and the bottom echo arrived, each within the receiver's sweep of one ping interval."""
    echo = "" if echo_s is None else f"{echo_s % interval_s * 1000:.2f}"
    return sentence("POBDP", 1, f"{interval_s * 1000:.0f}", f"{direct_s % interval_s * 1000:.2f}", echo)


class PingerDecoder:
    """Gives the echo's delay after the direct ping and the ping interval, in seconds, or None for no echo.

    The delay is known only modulo the interval: a pinger 800 m up looks like one 50 m up at one ping a second.
    """

    def __init__(self) -> None:
        self._lines = Lines()

    def feed(self, data: bytes) -> list[tuple[float, float] | None]:
        delays: list[tuple[float, float] | None] = []
        for fields in map(checked_fields, self._lines.feed(data)):
            if fields and fields[:2] == ["POBDP", "1"] and len(fields) >= 5:
                interval, direct, echo = map(_number, fields[2:5])
                if interval and interval > 0 and direct is not None and echo is not None:
                    delays.append(((echo - direct) % interval / 1000, interval / 1000))
                else:
                    delays.append(None)
        return delays


def winch_sentence(time_text: str, tension_lb: float, speed_m_min: float, payout_m: float) -> bytes:
    body = f"02RD,{time_text},WINCH,{tension_lb:08.1f},{speed_m_min:08.1f},{payout_m:08.1f},".encode()
    return b"\x01" + body + f"{sum(body)}\r\n".encode()


class WinchDecoder:
    """Wire paid out, in metres. The winch's own time stamps are not used: its clock can be far out."""

    def __init__(self) -> None:
        self._lines = Lines()

    def feed(self, data: bytes) -> list[float]:
        payouts = []
        for line in self._lines.feed(data):
            body, _, total = line.rpartition("\x01")[2].rpartition(",")
            fields = body.split(",")
            summed = total.strip().isdigit() and int(total) == sum(f"{body},".encode("ascii", "replace"))
            if summed and len(fields) == 6 and (payout_m := _number(fields[5])) is not None:
                payouts.append(payout_m)
        return payouts
