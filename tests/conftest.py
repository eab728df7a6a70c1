import fcntl
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings

from obsdeck._cli import main
from testbeds.machine import ROOT
from tests.support import lacking

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does; the workers inherit it
# The long files start first, and those that wait on real time are spread among those that compute.
FIRST = (
    "install",
    "real_ports",
    "demo",
    "console",
    "docs",
    "waveform",
    "tomo",
    "outages",
    "recorder",
    "survey",
)


def pytest_collection_modifyitems(items):
    order = {f"test_{name}": place for place, name in enumerate(FIRST)}
    items.sort(key=lambda item: order.get(item.path.stem, len(order)))


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("OBSDECK_FIELD_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not (folder / "bravoseis").is_dir():
        lacking(f"no field data in {folder}; set OBSDECK_FIELD_DATA")
    return folder


@pytest.fixture(scope="session")
def shared(data):
    """Gives a folder of reference material, by name. They lie beside the field data."""

    def folder(name):
        if not (data.parent / name).is_dir():
            lacking(f"no folder {name} beside {data}; set OBSDECK_FIELD_DATA")
        return data.parent / name

    return folder


@dataclass
class Ran:
    status: int
    out: str
    err: str


@pytest.fixture
def obsdeck(capsys):
    """Runs the command in this process, and checks its exit status."""

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        ran = Ran(stopped.value.code, *capsys.readouterr())
        assert ran.status == status, ran.err
        return ran

    return run


@pytest.fixture(scope="session", autouse=True)
def rendering():
    """Figures are built but saved as one pixel, which saves most of their time, unless `rendering["on"]`."""
    from matplotlib.figure import Figure
    from PIL import Image

    state, save = {"on": False}, Figure.savefig

    def saved(figure, path, **options):
        save(figure, path, **options) if state["on"] else Image.new("L", (1, 1)).save(path, "png")

    with mock.patch.object(Figure, "savefig", saved):
        yield state


@pytest.fixture
def figures(rendering):
    with mock.patch.dict(rendering, on=True):
        yield


@pytest.fixture(scope="session")
def demo_of(tmp_path_factory):
    """The folder and the errors of a scenario's demo, made once for all test processes. Do not change the folder."""
    import sim

    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def get(scenario="ring", seed=1):
        folder, errors = base / f"{scenario}-{seed}", base / f"{scenario}-{seed}.json"
        with (base / f"{scenario}-{seed}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not errors.exists():
                errors.write_text(json.dumps(sim.demo(folder, scenario=scenario, seed=seed)))
        return folder, json.loads(errors.read_text())

    return get


@pytest.fixture
def cruise(demo_of, tmp_path):
    """A copy of the ring demo."""
    return Path(shutil.copytree(demo_of()[0], tmp_path / "demo-cruise"))
