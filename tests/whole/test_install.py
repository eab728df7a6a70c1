"""The wheel, away from the checkout. Its environment borrows this one's other packages, so no index is needed."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import venv
from importlib import metadata

import pytest

from testbeds.machine import ROOT, wait_for


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The command, and the folder of its packages."""
    home = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", home], cwd=ROOT, check=True)
    venv.create(home / "env")
    pip = sys.executable, "-m", "pip", "--python", home / "env/bin/python"
    subprocess.run([*pip, "install", "--no-index", "--no-deps", *home.glob("*.whl")], check=True)
    (packages,) = home.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    subprocess.run(["chmod", "-R", "a-w", home / "env"], check=True)
    yield home / "env/bin/obsdeck", packages
    subprocess.run(["chmod", "-R", "u+w", home / "env"], check=True)


def run(*command, cwd):
    """Root gives up its right to write where it may not."""
    meek = ["setpriv", "--bounding-set=-dac_override"] * bool(os.geteuid() == 0 and shutil.which("setpriv"))
    environment = {"PATH": os.environ["PATH"], "HOME": str(cwd), "NUMBA_OPT": "1"}  # which compiles sooner
    return subprocess.run([*meek, *command], cwd=cwd, env=environment, capture_output=True, text=True)


def test_the_wheel_runs_the_demo_from_a_read_only_folder(installed, tmp_path):
    ran = run(installed[0], "demo", "--seed", "2", cwd=tmp_path)
    assert ran.returncode == 0, ran.stderr
    assert 'id="profile"' in (tmp_path / "demo-cruise/report/index.html").read_text()
    assert json.loads((tmp_path / "demo-cruise/results/relocate/summary.json").read_text())["rms_s"] < 0.005


def test_the_wheel_holds_every_template_and_web_file(installed):
    packages = "obsdeck", "firmware_host", "instrument", "shipboard", "sim"
    files = [path.relative_to(ROOT) for name in packages for path in (ROOT / name).rglob("*") if path.is_file()]
    assert [path for path in files if "__pycache__" not in path.parts and not (installed[1] / path).exists()] == []


def without(names, code):
    """Runs code as if these modules were not installed."""
    code = f"import sys; sys.modules.update(dict.fromkeys({sorted(set(names) - sys.stdlib_module_names)})); {code}"
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_the_small_install_is_enough_for_an_instrument(tmp_path):
    def plain(name):
        return name.lower().replace("_", "-")

    small = {plain(name) for name in re.findall(r"(?m)^([\w-]+)==", (ROOT / "requirements-instrument.txt").read_text())}
    assert set((ROOT / "requirements-instrument.txt").read_text().split("\n")[1:]) <= set(
        (ROOT / "requirements.txt").read_text().split("\n")
    )
    lacking = {
        module
        for module, own in metadata.packages_distributions().items()
        if module.isidentifier() and not {*map(plain, own)} & {*small, "obsdeck"}
    }
    every = (
        "import pkgutil, importlib, instrument, firmware_host; [importlib.import_module(m.name) for p in "
        "(instrument, firmware_host) for m in pkgutil.walk_packages(p.__path__, p.__name__ + '.')]"
    )
    ran = without(lacking - {"__pycache__"}, f"{every}; import obsdeck._cli as c; c.main(['init', {str(tmp_path)!r}])")
    assert ran.returncode == 0, ran.stderr
    ran = without(lacking, f"import obsdeck._cli as c; c.main(['quicklook', {str(tmp_path)!r}])")
    assert "not in a small install" in ran.stderr


def test_the_ships_commands_import_nothing_that_only_linux_has():
    theirs = "import typer, serial, uvicorn, asyncio, obspy, aiomqtt, amqtt.broker"  # they choose by platform
    ours = (
        "import shipboard, obsdeck._cli as c; [getattr(shipboard, name) for "
        "name in shipboard.__all__]; c.main(['--help'])"
    )
    ran = without(
        (), f"{theirs}; sys.modules.update(dict.fromkeys(['fcntl', 'termios', 'tty', 'pty', 'resource'])); {ours}"
    )
    assert ran.returncode == 0, ran.stderr


def test_the_shell_completes_commands():
    asked = {"_OBSDECK_COMPLETE": "complete_bash", "COMP_WORDS": "obsdeck invert to", "COMP_CWORD": "2"}
    ran = subprocess.run([sys.executable, "-m", "obsdeck"], env=os.environ | asked, capture_output=True, text=True)
    assert ran.stdout.split() == ["tomo"]


def test_ctrl_c_leaves_no_output_and_no_traceback(demo_of, tmp_path):
    tables = [f"--{name}={demo_of()[0]}/results/{name}.csv" for name in ("stations", "shots", "picks")]
    command = [sys.executable, "-m", "obsdeck", "invert", "tomo", *tables, "--out", tmp_path / "out"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as running:
        wait_for((tmp_path / "out").exists)
        assert "Inverting" in running.stderr.readline()
        running.send_signal(signal.SIGINT)
        assert "Traceback" not in running.stderr.read()
    assert (running.returncode, (tmp_path / "out").exists()) == (130, False)
