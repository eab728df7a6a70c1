"""Fixtures that give any project's tests the simulated devices. Nothing heavy loads until one is used."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from sim.devices._bench import Bench


@pytest.fixture
def obsdeck_bench(tmp_path: Path) -> Iterator["Bench"]:
    """A running `sim.Bench` with no devices yet."""
    from sim.devices._bench import Bench

    with Bench(tmp_path / "ports") as bench:
        yield bench


@pytest.fixture
def obsdeck_gps(obsdeck_bench: "Bench") -> tuple[str, str]:
    """The NMEA and PPS ports of a GPS receiver."""
    return obsdeck_bench.gps()


@pytest.fixture(params=["board", "earthdata", "gcf"])
def obsdeck_digitizer(obsdeck_bench: "Bench", request: pytest.FixtureRequest) -> tuple[str, str]:
    """The driver name and port of a digitizer with three channels at 200 Hz. The test runs once for each protocol."""
    return request.param, obsdeck_bench.digitizer(request.param)
