"""The DM24's console: the commands that set its rates and channels, and the exchange that delivers them."""

from collections.abc import Sequence
from itertools import product

from obsdeck._errors import InputError

COMPONENTS = "ZNEX"  # in the order of their bits in a channel mask
_TOP_RATES_HZ, _DIVISORS = (1000, 500, 400), (2, 4, 5, 8, 10, 16)
_PROMPT_WAIT_S = 5.0


def tap_chains() -> list[tuple[int, ...]]:
    """Every set of rates that the four taps can have."""
    chains = ((top, top / a, top / a / b, top / a / b / c) for top, a, b, c in product(_TOP_RATES_HZ, *[_DIVISORS] * 3))
    return [tuple(map(int, chain)) for chain in chains if all(rate == int(rate) for rate in chain)]


def commands(wanted: Sequence[tuple[str, int]]) -> list[str]:
    """For these components at these rates, and nothing else."""
    rates_hz = {rate_hz for _, rate_hz in wanted}
    if (chain := next((chain for chain in tap_chains() if rates_hz <= set(chain)), None)) is None:
        raise InputError(
            f"a DM24 cannot sample at {' and '.join(map(str, sorted(rates_hz)))} Hz. "
            "Its top rate is 1000, 500 or 400, and each next is that over 2, 4, 5, 8, 10 or 16. "
            "For another GCF digitizer, set options = { configure = false }"
        )
    masks = [sum(1 << COMPONENTS.index(name) for name, rate_hz in wanted if rate_hz == tap_hz) for tap_hz in chain]
    rates = f"{' '.join(map(str, chain))} SAMPLES/SEC"
    return [rates, *(f"{tap} {mask} CONTINUOUS" for tap, mask in enumerate(masks)), "GO"]


class Console:
    """Sends a line after each prompt. Without a prompt it gives up and says GO, since no data flow meanwhile."""

    def __init__(self, lines: Sequence[str], now_s: float) -> None:
        self.lines, self.failed = list(lines), False
        self._heard, self._deadline_s = b"", now_s + _PROMPT_WAIT_S

    def feed(self, data: bytes, now_s: float) -> bytes:
        self._heard = self._heard[-100:] + data
        if now_s > self._deadline_s:
            self.lines, self.failed = ["GO"], True
        elif b"\nok" not in self._heard.lower().replace(b"\r", b"\n") and not self._heard.lower().startswith(b"ok"):
            return b""
        self._heard, self._deadline_s = b"", now_s + _PROMPT_WAIT_S
        return self.lines.pop(0).encode() + b"\r\n"
