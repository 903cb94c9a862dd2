"""Imports run one way, and the slow libraries load only where they are used."""

import ast
import subprocess
import sys

import pytest

from support.markets import write_market
from support.sources import LAYERS, PACKAGES, imports_of, nodes_of

SLOW = {"cvxpy", "distributed", "matplotlib", "quantstats", "yfinance"}
FILES = {"csv", "json", "openpyxl", "pathlib", "pickle", "platformdirs", "shutil", "tempfile"}
FILE_CALLS = {"open", "read_bytes", "read_csv", "read_text", "to_csv", "write_bytes", "write_text"}
PLOTS_AND_TRADING = {"backtrader", "jinja2", "matplotlib", "quantstats", "rich", "yfinance"}
COMPILER = "optimizers/kernels/compiler.py"  # reads the kernels' sources, to name their cache


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_imports_only_from_the_layers_below(package):
    depth = next(depth for depth, layer in enumerate(LAYERS) if package in layer)
    allowed = {package}.union(*LAYERS[depth + 1 :])
    own = [(path, name) for path, name in imports_of(package) if name.startswith("sparsefolio.")]
    assert own
    assert [(path, name) for path, name in own if name.split(".")[1] not in allowed] == []


def test_the_optimizers_know_no_files_plots_or_backtrader():
    imported = {(path, name.split(".")[0]) for path, name in imports_of("optimizers")}
    called = {
        (path, ast.unparse(node.func).rpartition(".")[2])
        for path, node in nodes_of("optimizers")
        if isinstance(node, ast.Call)
    }
    found = {(path, name) for path, name in imported if name in FILES | PLOTS_AND_TRADING}
    found |= {(path, name) for path, name in called if name in FILE_CALLS}
    assert found <= {(COMPILER, "pathlib"), (COMPILER, "read_bytes")}


def test_the_kernels_know_nothing_above_them():
    outside = {
        (path, name)
        for path, name in imports_of("optimizers/kernels")
        if name.startswith(("pandas", "sparsefolio")) and ".optimizers.kernels." not in name
    }
    assert outside == set()


def test_optimize_loads_no_slow_library(tmp_path):
    write_market(tmp_path)
    script = (
        "import atexit, sys; from sparsefolio.cli import main; "
        "atexit.register(lambda: print(*sys.modules)); main(['optimize', 'prices.csv'])"
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "numba" in loaded
    assert loaded & SLOW == set()
