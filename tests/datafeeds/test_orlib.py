import numpy as np
import pytest

from sparsefolio.datafeeds import DataError, load_orlib, load_prices, periods_per_year
from support import DATA, needs_data

PORT = " 2\n .001 .04\n -.002 .05\n 1 1 1.000\n 1 2 .5\n 2 2 1.000\n"
INDTRACK = "2 \r\n2 \r\n 100.0 101.0 102.0 1.0 \r\n 2.0 3.0 7.0 8.0 9.0\r\n"


def test_a_port_file_gives_moments_and_no_prices(saved):
    path = saved(PORT, "port.txt")
    moments = load_orlib(path)
    assert moments.mean.to_dict() == {"1": 0.001, "2": -0.002}
    np.testing.assert_allclose(moments.covariance, [[0.0016, 0.001], [0.001, 0.0025]])
    with pytest.raises(DataError, match="load_orlib"):
        load_prices(path)


def test_an_indtrack_file_gives_weekly_prices_apart_from_their_index(saved):
    path = saved(INDTRACK, "indtrack.txt")
    assert list(load_orlib(path).index) == [100, 101, 102]
    prices = load_prices(path)
    assert prices.to_dict("list") == {"1": [1, 2, 3], "2": [7, 8, 9]}
    assert periods_per_year(prices.index) == 52


@pytest.mark.parametrize("text", [PORT[:-11], PORT.replace("1 2", "1 3"), INDTRACK[:-6]])
def test_a_damaged_file_is_refused(saved, text):
    with pytest.raises(DataError, match="cut short or damaged"):
        load_orlib(saved(text))


@needs_data
def test_the_published_files():
    moments = load_orlib(DATA / "orlib/port1.txt")
    top_return, its_variance = np.loadtxt(DATA / "orlib/portef1.txt")[0]
    best = moments.mean.idxmax()
    assert moments.mean[best] == pytest.approx(top_return)
    assert moments.covariance.loc[best, best] == pytest.approx(its_variance)
    assert load_prices(DATA / "orlib/indtrack7.txt").shape == (291, 1319)
