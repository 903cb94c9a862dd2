import json
from pathlib import Path

import numpy as np
import pytest

from sparsefolio.datafeeds import DataError
from sparsefolio.optimizers import LAM, EqualWeight, Group, LACVaR
from sparsefolio.strategies import backtest, load_run
from sparsefolio.strategies.studies.storage import save_run
from support.backtests import assert_same_result, average_of, random_prices

VERSION_1 = Path(__file__).with_name("run_version_1.json")
PRICES = random_prices().rename(columns={"A0": "NA", "A1": "0700", "A2": "date"})
PRICES.iloc[25:, 3] = np.nan
UNDATED = random_prices().reset_index(drop=True).set_axis(range(6), axis=1)
MANDATE = LACVaR(
    max_assets=3,
    include=["A3"],
    max_weight={"NA": 0.5},
    groups=[Group("G", ["0700", "A4"], max_total=0.4)],
)


@pytest.mark.parametrize(
    ("optimizer", "prices", "index"),
    [
        (MANDATE, PRICES, average_of(PRICES)),
        (EqualWeight(), PRICES, None),
        (LAM(max_assets=2), UNDATED, average_of(UNDATED)),
    ],
)
def test_a_saved_run_comes_back_exactly(tmp_path, optimizer, prices, index):
    result = backtest(optimizer, prices, index, window=19, rebalance=20, cost_bps=10)
    save_run(result, tmp_path / "run.json")
    assert_same_result(result, load_run(tmp_path / "run.json"))


def test_a_run_saved_in_version_1_still_opens():
    result = load_run(VERSION_1)
    assert (result.label, result.optimizer.max_assets) == ("LAM K=1", 1)
    assert result.settings.cost_bps == 10
    assert list(result.value) == pytest.approx([1000 / 1.001, 1100 / 1.001])
    assert list(result.index_value) == pytest.approx([1000, 1050])
    assert result.weights.to_numpy().tolist() == [[1, 0]]
    assert list(result.trades["ticker"]) == ["A"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a whole saved run"),
        ("[]", "not a whole saved run"),
        (json.dumps({"format": "sparsefolio-run", "version": 1}), "not a whole saved run"),
        (json.dumps({"format": "sparsefolio-run", "version": 2}), "version 2.*Upgrade"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(DataError, match=message):
        load_run(tmp_path / "run.json")
