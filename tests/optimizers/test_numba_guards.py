"""A numba whose private parts have moved costs speed, not the solver."""

import os
import subprocess
import sys

import pytest

from sparsefolio.optimizers.solvers import clock

KERNEL = """
import sys, numba, numpy as np
{change}
from sparsefolio.optimizers.solvers import clock
from sparsefolio.optimizers.solvers.kernels import compiler, vectors

@compiler.kernel
def length(vector):
    return vectors.dot(vector, vector, len(vector))

assert length(np.arange(11.0)) == 385 and clock.solver_time() > 0
print(compiler._shortcuts is not None)
"""
NEWER = "numba.version_info = numba.version_info._replace(short=(9, 0))"
RENAMED = "sys.modules['sparsefolio.optimizers.solvers.kernels.shortcuts'] = None"


@pytest.mark.parametrize("change", [NEWER, RENAMED], ids=["newer", "renamed"])
def test_a_kernel_runs_without_the_shortcuts(change, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(KERNEL.format(change=change))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment)
    assert (run.stdout, run.stderr) == ("False\n", "")


def test_an_event_that_numba_no_longer_has_is_not_heard():
    assert clock._listen("numba:renamed", clock._Stopwatch).read() == 0
