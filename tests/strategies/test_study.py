import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

from sparsefolio.datafeeds import DataWarning
from sparsefolio.optimizers import LAM, EqualWeight, Group, InfeasibleError, Markowitz
from sparsefolio.strategies import backtest, open_executor, run_study
from sparsefolio.strategies.studies import executors, storage
from support.backtests import assert_same_result, average_of, random_prices
from support.crashing import Crashing

PRICES = random_prices()
INDEX = average_of(PRICES)
MODELS = [LAM(max_assets=2), Markowitz(), EqualWeight()]


def study(optimizers=MODELS, prices=PRICES, index=INDEX, **keywords):
    with open_executor(workers=1) as executor:
        return run_study(optimizers, prices, index, **{"executor": executor} | keywords)


def labels(outcome):
    return [result.label for result in outcome.results]


def test_every_combination_runs_once_and_is_named_for_what_varies():
    outcome = study(
        [*MODELS, LAM(max_assets=2)], target_level=[0, 0.5, 0.0], window=20, cost_bps=[0, 10]
    )
    assert labels(outcome) == [
        *(
            f"{model} target_level={level} cost_bps={cost}"
            for model in ("LAM K=2", "Markowitz")
            for level in (0, 0.5)
            for cost in (0, 10)
        ),
        "Equal weight cost_bps=0",
        "Equal weight cost_bps=10",
    ]
    alone = backtest(MODELS[0], PRICES, INDEX, target_level=0.5, window=20, cost_bps=10)
    assert outcome.results[3].value.equals(alone.value)


def test_kinds_of_target_are_alternatives():
    outcome = study(Markowitz(), target_level=[None, 0.5], annual_return=0.01)
    assert labels(outcome) == [
        "Markowitz",
        "Markowitz target_level=0.5",
        "Markowitz annual_return=0.01",
    ]


def test_optimizers_of_one_label_are_told_apart():
    assert labels(study([Markowitz(), Markowitz(max_weight=0.5)])) == [
        "Markowitz max_weight=1",
        "Markowitz max_weight=0.5",
    ]
    grouped = [Markowitz(groups=[Group("G", ["A0"], max_total=cap)]) for cap in (0.1, 0.2)]
    assert labels(study(grouped)) == ["Markowitz #1", "Markowitz #2"]


def test_one_failed_run_does_not_lose_the_rest(tmp_path):
    calls = []
    outcome = study(target_return=0.5, out=tmp_path, progress=lambda *call: calls.append(call))
    assert labels(outcome) == ["Equal weight"]
    assert list(outcome.failures) == ["LAM K=2", "Markowitz"]
    assert "No portfolio on 2020-12-04" in outcome.failures["Markowitz"]
    assert len(list(tmp_path.glob("runs/*"))) == 1
    assert calls == [(done, 3) for done in range(4)]
    with pytest.raises(InfeasibleError):
        study(MODELS[:2], target_return=0.5)


def test_bad_settings_are_refused_before_any_run(tmp_path):
    with pytest.raises(ValueError, match="window=500"):
        study(window=[20, 500], out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_warning_of_many_runs_is_raised_once():
    prices = PRICES.assign(A0=PRICES["A0"].iloc[5:])
    with pytest.warns(DataWarning, match="never be bought") as caught:
        study(prices=prices)
    assert len(caught) == 1


def test_an_interrupted_study_resumes(tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study(out=tmp_path, progress=interrupt)
    resumed = study(out=tmp_path)
    assert resumed.reused == ["LAM K=2", "Markowitz"]
    for ours, theirs in zip(resumed.results, study().results, strict=True):
        assert_same_result(ours, theirs)


def nudged(table):
    table = table.copy()
    table.iloc[-1] *= 1 + 1e-15
    return table


@pytest.mark.parametrize(
    "change",
    [
        {"optimizers": LAM(max_assets=2, min_weight=0.02)},
        {"optimizers": LAM(max_assets=2, max_weight={"A0": 0.9})},
        {"cost_bps": 1},
        {"prices": nudged(PRICES)},
        {"prices": PRICES.rename(columns={"A0": "B0"})},
        {"index": nudged(INDEX)},
        {"index": None},
        {"membership": {"ticker": PRICES.columns, "from": None, "to": None}},
    ],
)
def test_a_run_is_not_reused_once_its_settings_or_data_change(tmp_path, change):
    study(MODELS[0], out=tmp_path)
    assert study(**{"optimizers": MODELS[0], "out": tmp_path} | change).reused == []


def test_nor_under_another_version_nor_when_damaged(tmp_path, monkeypatch):
    study(out=tmp_path)
    for path in tmp_path.glob("runs/*"):
        path.write_text(path.read_text()[:100])
    assert study(out=tmp_path).reused == []
    assert len(study(out=tmp_path).reused) == 3
    monkeypatch.setattr(storage, "version", lambda package: "99")
    assert study(out=tmp_path).reused == []


def test_a_run_is_reused_in_a_wider_grid_and_on_other_threads(tmp_path):
    study(MODELS[0], out=tmp_path)
    wider = study(LAM(max_assets=2, threads=1), out=tmp_path, cost_bps=[0, 5])
    assert wider.reused == ["LAM K=2 cost_bps=0"] == [wider.results[0].value.name]


def test_any_executor_will_do():
    with ThreadPoolExecutor(2) as executor:
        outcome = study(executor=executor)
    for ours, theirs in zip(outcome.results, study().results, strict=True):
        assert_same_result(ours, theirs)


def test_local_processes_outlive_a_run_that_kills_its_worker(monkeypatch):
    sizes, submit = [], executors.LocalProcesses.submit

    def measured(self, *call):
        sizes.append(len(pickle.dumps(call)))
        return submit(self, *call)

    monkeypatch.setattr(executors.LocalProcesses, "submit", measured)
    prices = random_prices(assets=100)
    with open_executor(workers=2) as executor:
        outcome = study([Crashing(), EqualWeight()], prices, executor=executor)
    assert "process died" in outcome.failures["Crashing"]
    assert_same_result(*outcome.results, *study(EqualWeight(), prices).results)
    assert max(sizes) < prices.to_numpy().nbytes / 10  # the prices do not travel with each run


def test_runs_share_the_cores_out(monkeypatch):
    monkeypatch.setattr(executors, "cores", lambda: 8)
    with open_executor() as executor:
        assert [executors.threads_per_call(executor, runs) for runs in (2, 3, 20)] == [4, 2, 1]


@pytest.mark.parametrize("keywords", [{"workers": 0}, {"workers": 2, "scheduler": "tcp://"}])
def test_bad_executor_options(keywords):
    with pytest.raises(ValueError, match="workers"), open_executor(**keywords):
        pass
