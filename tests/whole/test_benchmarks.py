"""CI runs no benchmark, so this notices one that a move or a rename has broken."""

import ast

import pytest

from testbeds.machine import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "benchmarks").glob("[a-z]*.py")), ids=lambda path: path.stem)
def test_what_a_benchmark_imports_exists(path):
    imports = [node for node in ast.parse(path.read_text()).body if isinstance(node, ast.ImportFrom)]
    assert imports
    for node in imports:
        names = [alias.name for alias in node.names]
        module = __import__(node.module, fromlist=names)
        assert [name for name in names if not hasattr(module, name)] == []
    assert [node.module for node in imports if node.module.split(".")[0] == "tests"] == []
