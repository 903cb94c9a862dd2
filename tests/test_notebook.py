"""The example notebook is stored bare, and runs from top to bottom in a real kernel."""

import json

import pytest

from support import ROOT

NOTEBOOK = ROOT / "docs" / "tour.ipynb"


def test_it_is_stored_without_outputs():
    cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_it_runs_and_shows_every_kind_of_result(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path))  # so that "python3" is this Python
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=900)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.output_type == "stream"] == []
    results = [output.data for output in outputs if output.output_type == "execute_result"]
    assert len(results) == 6
    assert all("<table>" in result["text/html"] for result in results)
    assert sum("image/png" in output.data for output in outputs) == 2
    bars = [html for one in outputs if "<progress" in (html := one.data.get("text/html", ""))]
    assert [bar.rpartition("> ")[2] for bar in bars] == ["100 of 100 points", "2 of 2 runs"]
