"""The trees of CVaR and MAD that aim below the best portfolio."""

import pytest

from sparsefolio.optimizers import LAMAD, LACVaR
from sparsefolio.optimizers.solvers.native import stages
from sparsefolio.optimizers.solvers.native.search import neighbourhood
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
