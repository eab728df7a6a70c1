"""The state-of-health channels: battery, temperature, free disk and clock quality, timed by the samples beside them."""

from pathlib import Path

import numpy as np

from firmware_host.digitizers._digitizer import Health
from firmware_host.links._program import Now
from instrument._recording._keeper import Keeper
from instrument._recording._log import Log
from obsdeck.archive._channels import HEALTH_CHANNELS, HEALTH_PERIOD_S
from obsdeck.archive._mseed import Block
from obsdeck.basics._files import free_bytes
from obsdeck.basics._time import SECOND

_PERIOD_NS = HEALTH_PERIOD_S * SECOND
_STALE_NS = 3 * _PERIOD_NS  # an older report of the digitizer's is not used
_LONGEST_REPEAT_NS = 600 * SECOND  # blocks up to this far behind the last health sample do not get another
_LOW_DISK_BYTES = 100 << 20
_LARGEST_COUNT = 2**31 - 1

# Clock quality, in percent.
_QUESTIONABLE = 0
_FREE_RUNNING = 50
_LOCKED_TO_GPS = 100


def _clock_quality(block: Block, health: Health) -> int:
    if block.time_questionable:
        return _QUESTIONABLE
    return _LOCKED_TO_GPS if health.gps_lock else _FREE_RUNNING


class HealthChannels:
    """Gives the keeper one sample of each channel for each period of the digitizer's time after `recorded_to_ns`."""

    def __init__(self, folder: Path, keeper: Keeper, log: Log, recorded_to_ns: int, now: Now) -> None:
        self._folder = folder
        self._keeper = keeper
        self._log = log
        self._report = Health()
        self._reported_ns = now.steady_ns
        self._last_sample_ns = recorded_to_ns

    def take(self, report: Health, now: Now) -> None:
        self._report = report
        self._reported_ns = now.steady_ns

    def sample_if_due(self, block: Block, now: Now) -> None:
        """Add a sample to each channel if a new period begins in this block, or up to a second before it."""
        sample_ns = (block.end_ns - 1) // _PERIOD_NS * _PERIOD_NS
        already_sampled = 0 <= self._last_sample_ns - sample_ns < _LONGEST_REPEAT_NS
        if already_sampled or sample_ns < block.start_ns - SECOND:
            return
        self._last_sample_ns = sample_ns

        health = self._report if now.steady_ns - self._reported_ns < _STALE_NS else Health()
        disk_bytes = free_bytes(self._folder)
        values = {
            "battery": health.battery_v,
            "temperature": health.temperature_c,
            "disk": disk_bytes,
            "clock": _clock_quality(block, health),
        }
        for name, value in values.items():
            if value is None:
                continue
            code, counts_per_unit, _ = HEALTH_CHANNELS[name]
            count = min(round(value * counts_per_unit), _LARGEST_COUNT)
            stream = block.stream._replace(location="00", channel=code)
            self._keeper.add(Block(stream, sample_ns, 1 / HEALTH_PERIOD_S, np.array([count], np.int32)))
        if disk_bytes < _LOW_DISK_BYTES:
            self._log.enter(now, "alarm", "less than 100 MB of disk is left")
