import pytest

from support.orlib import mirror


@pytest.fixture(autouse=True)
def library(tmp_path, monkeypatch):
    """An empty OR-Library on loopback, which serves tmp_path/site into tmp_path/cache."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site").mkdir()
    with mirror(tmp_path / "site", tmp_path / "cache", monkeypatch) as server:
        yield server
