"""Measuring a case in a fresh process, since a process's peak memory never falls."""

import json
import subprocess
import sys
from collections.abc import Callable

from sparsefolio.benchmarks.harness import Row, system_field


def run_apart(module: str, keywords: Row) -> Row:
    """The figures from a module that calls `serve` when it is run."""
    command = [sys.executable, "-P", "-m", module, json.dumps(keywords)]
    child = subprocess.run(command, capture_output=True, text=True, check=False)
    if child.returncode == 0:
        return dict(json.loads(child.stdout.splitlines()[-1]))
    cause = child.stderr.strip().rpartition("\n")[2] or f"exit status {child.returncode}"
    return {"check": f"did not finish: {cause}"}


def serve(measure: Callable[..., Row]) -> None:
    print(json.dumps(measure(**json.loads(sys.argv[1]))))


def peak_megabytes() -> float | None:
    if sys.platform == "win32":
        try:
            import psutil
        except ImportError:
            return None
        return float(psutil.Process().memory_info().peak_wset / 1e6)
    # On Linux, getrusage would report the parent's peak if that is higher.
    if peak := system_field("/proc/self/status", "VmHWM"):
        return int(peak.split()[0]) * 1024 / 1e6
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
