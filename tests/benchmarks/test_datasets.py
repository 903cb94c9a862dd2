import pytest

from sparsefolio.benchmarks import paper
from sparsefolio.benchmarks.datasets import DataFolder
from sparsefolio.datafeeds import DataError
from support import DATA, needs_data
from support.orlib import write_indtrack, write_port

ONLINE = DataFolder(None)


def names(folder, chosen=()):
    return [dataset.name for dataset in folder.load(chosen, paper.VARIANCE_SETS)]


def test_a_folder_may_be_flat_or_sorted_and_may_hold_indtrack8(tmp_path, library):
    write_port(tmp_path / "data" / "port2.txt")
    write_indtrack(tmp_path / "data" / "orlib" / "indtrack8.txt")
    assert names(DataFolder(tmp_path / "data")) == ["port2", "indtrack8"]
    assert names(DataFolder(tmp_path / "data"), ["PORT2"]) == ["port2"]
    assert library.requests == []


def test_a_set_that_was_asked_for_must_be_there(tmp_path):
    write_port(tmp_path / "port1.txt")
    with pytest.raises(DataError, match=r"has no port3\.txt"):
        names(DataFolder(tmp_path), ["port1", "port3"])
    with pytest.raises(DataError, match=r"no set port9\. It has port1, "):
        names(DataFolder(tmp_path), ["port9"])


def test_files_are_downloaded_once(tmp_path, library):
    original = write_port(tmp_path / "site" / "port1.txt")
    assert names(ONLINE, ["port1"]) == names(ONLINE, ["port1"]) == ["port1"]
    assert library.requests == ["/port1.txt"]
    assert (tmp_path / "cache" / "port1.txt").read_bytes() == original.read_bytes()


def test_without_a_choice_what_the_library_lacks_is_skipped(tmp_path):
    write_port(tmp_path / "site" / "port4.txt")
    assert names(ONLINE) == ["port4"]
    with pytest.raises(DataError, match=r"has no SP500\.csv\. Give --data"):
        names(ONLINE, ["SP500"])


def test_an_outage_is_named_and_not_cached(tmp_path, library):
    write_port(tmp_path / "site" / "port1.txt")
    library.status = 503
    with pytest.raises(DataError, match=r"Cannot download .*503"):
        names(ONLINE, ["port1"])
    library.status = None
    assert names(ONLINE, ["port1"]) == ["port1"]


@pytest.mark.parametrize("content", [b"<html>Moved</html>", b"12\n0.1 0.2\n", b"\xff\xfe\x00", b""])
def test_a_reply_that_is_no_whole_file_stays_out_of_the_cache(tmp_path, content):
    (tmp_path / "site" / "port1.txt").write_bytes(content)
    with pytest.raises(DataError, match="not a whole OR-Library file"):
        names(ONLINE, ["port1"])
    assert list((tmp_path / "cache").iterdir()) == []


@needs_data
def test_a_market_is_estimated_on_its_first_212_returns():
    (market,) = DataFolder(DATA).load(["EuroStoxx50"], paper.MARKETS)
    assert (len(market.sample), len(market.prices)) == (212, 265)
