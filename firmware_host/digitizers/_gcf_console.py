"""The DM24's console: the commands that set its rates and channels, and the exchange that delivers them.

A DM24 decimates in four stages, whose outputs are called taps. Each tap's rate is that of the one before, divided by a
whole number, and any component can be sent from any tap.
"""

from collections.abc import Sequence
from itertools import product

from obsdeck.basics._errors import InputError

COMPONENTS = "ZNEX"  # in the order of their bits in a channel mask

_TOP_RATES_HZ = (1000, 500, 400)  # of the first tap
_DIVISORS = (2, 4, 5, 8, 10, 16)  # from one tap to the next
_LOWER_TAPS = 3
_PROMPT_WAIT_S = 5.0  # before the console is given up
_KEPT_BYTES = 100  # of the console's earlier output, in case a prompt comes in two parts


def tap_chains() -> list[tuple[int, ...]]:
    """List every set of whole rates, in Hz, that the four taps can have."""
    chains = []
    for top_hz, *divisors in product(_TOP_RATES_HZ, *[_DIVISORS] * _LOWER_TAPS):
        rates_hz: list[float] = [top_hz]
        for divisor in divisors:
            rates_hz.append(rates_hz[-1] / divisor)
        if all(rate_hz == int(rate_hz) for rate_hz in rates_hz):
            chains.append(tuple(map(int, rates_hz)))
    return chains


def _chain_with(rates_hz: set[int]) -> tuple[int, ...]:
    for chain in tap_chains():
        if rates_hz <= set(chain):
            return chain
    raise InputError(
        f"a DM24 cannot sample at {' and '.join(map(str, sorted(rates_hz)))} Hz. "
        "Its top rate is 1000, 500 or 400, and each next is that over 2, 4, 5, 8, 10 or 16. "
        "For another GCF digitizer, set options = { configure = false }"
    )


def commands(wanted: Sequence[tuple[str, int]]) -> list[str]:
    """Build the console commands that have the unit send these components at these rates, and nothing else."""
    chain = _chain_with({rate_hz for _, rate_hz in wanted})
    lines = [f"{' '.join(map(str, chain))} SAMPLES/SEC"]
    for tap, tap_hz in enumerate(chain):
        mask = sum(1 << COMPONENTS.index(component) for component, rate_hz in wanted if rate_hz == tap_hz)
        lines.append(f"{tap} {mask} CONTINUOUS")
    return [*lines, "GO"]


def _has_prompt(output: bytes) -> bool:
    """Tell whether any line of the console's output begins with "ok"."""
    text = output.lower().replace(b"\r", b"\n")
    return text.startswith(b"ok") or b"\nok" in text


class Console:
    """One visit to the console, which is over when `lines` is empty.

    It sends a line after each prompt. Without a prompt it gives up and says GO, since no data flow meanwhile.
    """

    def __init__(self, lines: Sequence[str], now_s: float) -> None:
        self.lines = list(lines)
        self.failed = False
        self._output = b""
        self._deadline_s = now_s + _PROMPT_WAIT_S

    def feed(self, data: bytes, now_s: float) -> bytes:
        """Take the console's next output, and return what to send, if anything."""
        self._output = self._output[-_KEPT_BYTES:] + data
        if now_s > self._deadline_s:
            self.lines = ["GO"]
            self.failed = True
        elif not _has_prompt(self._output):
            return b""
        self._output = b""
        self._deadline_s = now_s + _PROMPT_WAIT_S
        return self.lines.pop(0).encode() + b"\r\n"
