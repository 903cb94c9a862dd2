"""`sparsefolio backtest` on one process, on local cores and on a real Dask cluster on loopback."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from sparsefolio.strategies import open_executor
from support.backtests import average_of, random_prices

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

RUNS = 4
GRID = "--max-assets 3 --max-assets 5 --cost-bps 0 --cost-bps 10 --window 40 --rebalance 1"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# The command, less the slow tear-sheets, which have their own tests.
SPARSEFOLIO = (
    "from sparsefolio.cli import main; from sparsefolio.reports.comparison import report; "
    "report.tearsheet = lambda *_: ''; main()"
)


@contextmanager
def started(*arguments):
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 600
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder, prices = tmp_path_factory.mktemp("market"), random_prices(rows=140, assets=12)
    prices.to_csv(folder / "prices.csv", index_label="Date")
    average_of(prices).to_csv(folder / "index.csv", index_label="Date")
    study = ["backtest", folder / "prices.csv", "--index", folder / "index.csv", *GRID.split()]
    return lambda out, *options: started("-c", SPARSEFOLIO, *study, "--out", out, *options)


def csv_files(process, out):
    assert process.wait() == 0
    files = {path.name: path.read_bytes() for path in out.glob("*.csv")}
    assert {"summary.csv", "values.csv"} <= files.keys()
    return files


def saved(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("runs/[!.]*.json")}


def wait_until_midway(process, out):
    wait_for(lambda: saved(out) or process.poll() is not None)
    assert process.poll() is None


@pytest.fixture(scope="module")
def expected(command, tmp_path_factory):
    out = tmp_path_factory.mktemp("one-process")
    with command(out, "--workers", 1) as process:
        return csv_files(process, out)


@pytest.fixture
def cluster(tmp_path):
    """A client of a scheduler, and its two worker processes by name."""
    file = tmp_path / "scheduler.json"
    with ExitStack() as stack:
        stack.enter_context(
            started("-m", "dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file)
        )
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        worker = ["-m", "dask", "worker", address, *LOOPBACK, "--no-nanny", "--nthreads", 1]
        workers = {
            name: stack.enter_context(
                started(*worker, "--name", name, "--local-directory", tmp_path)
            )
            for name in ("first", "second")
        }
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=600)
        yield client, workers


def test_on_local_cores_after_the_command_is_killed(command, expected, tmp_path):
    with command(tmp_path, "--workers", 2) as process:
        wait_until_midway(process, tmp_path)
        children = psutil.Process(process.pid).children()
    before = saved(tmp_path)
    assert 0 < len(before) < RUNS
    assert len(children) >= 2
    wait_for(lambda: not any(map(is_working, children)))

    with command(tmp_path, "--workers", 2) as process:
        assert csv_files(process, tmp_path) == expected
    assert before.items() < saved(tmp_path).items()


def is_working(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_on_dask_after_the_command_and_then_a_worker_are_killed(
    command, expected, cluster, tmp_path
):
    (client, workers), out = cluster, tmp_path / "out"
    with command(out, "--scheduler", client.scheduler.address) as process:
        wait_until_midway(process, out)
    before = saved(out)
    assert 0 < len(before) < RUNS

    def busy():
        tasks = client.processing()
        return [worker for worker in tasks if any("_work" in key for key in tasks[worker])]

    wait_for(lambda: not busy())
    with command(out, "--scheduler", client.scheduler.address) as process:
        victim = wait_for(busy)[0]
        workers[client.scheduler_info()["workers"][victim]["name"]].kill()
        assert len(saved(out)) < RUNS
        assert csv_files(process, out) == expected
    assert len(client.nthreads()) == 1
    assert before.items() < saved(out).items()


def test_an_address_that_is_none_names_the_way_out():
    with pytest.raises(ValueError, match="dask scheduler"), open_executor("nonsense://127.0.0.1"):
        pass
