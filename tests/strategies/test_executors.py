"""Local processes, as scripts, notebooks and Windows need them."""

import subprocess
import sys
from types import SimpleNamespace

from sparsefolio.strategies import open_executor
from sparsefolio.strategies.studies import executors

UNGUARDED = """
from sparsefolio.datafeeds import load_sample
from sparsefolio.optimizers import EqualWeight
from sparsefolio.strategies import open_executor, run_study

class Mine(EqualWeight):
    name = "Mine"

print("started")
prices = load_sample()[0].iloc[-40:, :3]
with open_executor(workers=2) as executor:
    study = run_study(Mine(), prices, window=20, cost_bps=[0, 10], executor=executor)
    made = executor.submit(lambda: Mine()).result()
print(len(study.results), study.failures, type(made) is Mine)
"""


def test_a_script_needs_no_guard_and_may_define_its_own_optimizer(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == ["started", "2 {} True"]


def test_windows_gets_no_more_processes_than_it_can_wait_on(monkeypatch):
    monkeypatch.setattr(executors, "cores", lambda: 128)
    monkeypatch.setattr(executors, "sys", SimpleNamespace(platform="win32"))
    with open_executor() as executor:
        assert executor.workers == 61
        assert executors.threads_per_call(executor, 200) == 2
