"""The trees of CVaR and MAD that aim below the best portfolio."""

import numpy as np
import pytest

from sparsefolio.optimizers import LAMAD, LACVaR
from sparsefolio.optimizers.solvers.native import stages
from sparsefolio.optimizers.solvers.native.proof.branch_and_bound import Proof
from sparsefolio.optimizers.solvers.native.proof.ladder import Ladder
from sparsefolio.optimizers.solvers.native.search import neighbourhood
from sparsefolio.optimizers.solvers.risks import Scenarios
from support.problems import random_case


@pytest.mark.parametrize("model", [LACVaR, LAMAD])
@pytest.mark.parametrize("limits", [(), ["totals", "caps"]])
def test_with_no_work_for_a_proof_the_bound_still_rises_and_is_true(model, limits, monkeypatch):
    case = random_case(model, 1, (), limits, assets=40, size=4, periods=50)
    least, convex = case.solve().risk, case.using(effort="search").solve().lower_bound
    for name in ("PROOF", "MOMENT"):
        monkeypatch.setattr(stages, name, 1)
    monkeypatch.setattr(stages, "RUNGS", 0.01 * stages.SECOND)
    monkeypatch.setattr(neighbourhood, "ROUND", 10**5)  # so that the portfolio is not the best
    bound = case.using(effort="balanced").solve().lower_bound
    assert convex + 0.05 * (least - convex) < bound <= least * (1 + 1e-9)


def test_a_proof_that_seems_out_of_reach_still_gets_the_time_that_is_left(monkeypatch):
    case = random_case(LAMAD, 1, (), (), assets=40, size=4, periods=50)
    least = case.solve().risk
    monkeypatch.setattr(stages, "MOMENT", 1)
    monkeypatch.setattr(Ladder, "climb", lambda ladder, _: ladder)
    portfolio = case.using(effort="prove", time_limit=600).solve()
    assert (portfolio.status, portfolio.risk) == ("optimal", pytest.approx(least, rel=1e-6))


@pytest.mark.parametrize("model", [LACVaR, LAMAD])
def test_teams_of_like_assets_prove_the_same_optimum_with_less_work(model, monkeypatch):
    random = np.random.default_rng(0)
    sectors = np.repeat(random.normal(0, 0.02, (120, 9)), 4, axis=1)
    returns, proofs = sectors + random.normal(0, 0.012, sectors.shape), []

    def recorded(*arguments, of_all=Proof.of_all):
        proofs.append(of_all(*arguments))
        return proofs[-1]

    def prove():
        proofs.clear()
        portfolio = model(max_assets=4, effort="prove").solve(returns)
        assert portfolio.status == "optimal"
        return portfolio.risk, sum(proof.work for proof in proofs)

    monkeypatch.setattr(Proof, "of_all", recorded)
    risk, work = prove()
    monkeypatch.setattr(Scenarios, "profiles", lambda *_: None)
    plain_risk, plain_work = prove()
    assert risk == pytest.approx(plain_risk, rel=1e-6)
    assert work < 0.8 * plain_work
