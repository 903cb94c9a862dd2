"""Open the pages in a real browser that has no network."""

import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest

from sparsefolio.datafeeds import log_returns
from sparsefolio.optimizers import LAM, Markowitz
from sparsefolio.reports import write_frontier_report, write_report, write_sizes_report
from sparsefolio.strategies import backtest, compare_sizes
from support.backtests import average_of, random_prices
from support.reports import HOSTILE, Page

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
# The browser refuses, and logs to its console, anything that the page would load.
NO_NETWORK = (
    '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'\">"
)

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    prices = random_prices().rename(columns={"A0": HOSTILE})
    models = [LAM(max_assets=2, include=[HOSTILE]), Markowitz()]
    first, second = (backtest(model, prices, average_of(prices), window=30) for model in models)
    write_report([replace(first, label=HOSTILE), second], folder, title=HOSTILE)
    frontiers = [(model, model.frontier(log_returns(prices), points=5)) for model in models]
    write_frontier_report(frontiers, folder / "frontier", title=HOSTILE)
    study = compare_sizes(LAM(max_assets=2), prices)
    write_sizes_report(study, folder / "sizes", title=HOSTILE)
    return folder


@pytest.fixture
def browse(tmp_path):
    def browse(path, then=""):
        """The page after its own script and `then` have run, and its console's messages."""
        copy = tmp_path / "page.html"
        source = path.read_text(encoding="utf-8").replace("<head>", f"<head>{NO_NETWORK}", 1)
        copy.write_text(source.replace("</body>", f"{then}</body>"), encoding="utf-8")
        command = [CHROMIUM, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}"]
        command += ["--enable-logging=stderr", "--dump-dom", copy.as_uri()]
        done = subprocess.run(
            command, capture_output=True, encoding="utf-8", timeout=120, check=True
        )
        return Page(done.stdout), re.findall(r":CONSOLE.*", done.stderr)

    return browse


@pytest.mark.parametrize(
    "name", ["report.html", "tearsheets/b-1-1.html", "frontier/report.html", "sizes/report.html"]
)
def test_pages_open_without_errors_and_keep_text_as_text(browse, folder, name):
    page, console = browse(folder / name)
    assert console == []
    assert HOSTILE in page.text
    assert HOSTILE not in page.source
    assert "img" in page.attribute("role")


def test_a_broken_script_or_a_missing_file_would_be_noticed(browse, folder):
    _, console = browse(folder / "report.html", '<img src="logo.png"><script>save()</script>')
    assert any("save is not defined" in message for message in console)
    assert any("logo.png" in message for message in console)


def test_lines_can_be_switched_off_and_the_table_sorted(browse, folder):
    clicks = """<script>
        document.querySelector('.legend [data-series="1"]').click();
        const [heading] = document.querySelectorAll("th button");
        heading.click(); heading.click();
    </script>"""
    page, console = browse(folder / "report.html", clicks)
    assert console == []
    greyed = {tag["data-series"] for _, tag in page.tags if tag.get("class") == "behind"}
    assert greyed == {"1"}
    totals = [float(row["Total return"][:-1]) for row in page.table("Total return").values()]
    assert totals == sorted(totals)
    assert page.attribute("aria-sort") == ["ascending"]
