import subprocess
import sys
from importlib.metadata import entry_points

import pytest


@pytest.mark.parametrize("command", sorted(entry_points(group="obsdeck.commands").names))
def test_every_command_has_an_example(obsdeck, command):
    page = obsdeck(command, "--help").out
    subcommands = [line.split()[0] for line in page.partition("Commands:\n")[2].splitlines()]
    for text in [obsdeck(command, name, "--help").out for name in subcommands] or [page]:
        assert f"Example: obsdeck {command}" in text


def test_help_loads_no_numerical_library():
    code = "import sys, atexit, obsdeck._cli as c; atexit.register(lambda: print(*sys.modules)); c.main(['--help'])"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "shipboard._commands._picks" in loaded
    assert not {"numpy", "scipy", "pydantic"} & set(loaded)
