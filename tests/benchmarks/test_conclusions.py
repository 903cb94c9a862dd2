import pandas as pd

from sparsefolio.benchmarks.conclusions import tally

COLUMNS = ["model", "risk_measure", "max_assets", "total_return", "distance_from_twin"]
RUNS = [
    ("LAM", "variance", 5, 0.10, 0.03),
    ("LACVaR", "cvar", 5, 0.04, 0.01),
    ("LAMAD", "mad", 5, -0.02, 0.0),
    ("Markowitz", "variance", None, 0.05, 0.0),
    ("CVaR", "cvar", None, 0.07, 0.0),
    ("MAD", "mad", None, -0.02, 0.0),
]


def test_the_counts_of_a_table_small_enough_to_count_by_eye():
    runs = pd.DataFrame(RUNS, columns=COLUMNS).assign(set="M")
    runs["sharpe"] = -runs["total_return"]
    runs["lead_52_weeks"] = runs["total_return"] - 0.06
    text = "\n".join(tally(pd.concat([runs.assign(level=0.0), runs.assign(level=0.5)])))
    assert "All: higher return in 1 of 3 (median +0.0 points), Sharpe ratio in 1 of 3" in text
    assert "LAM: at least its return in 2 of 2 (median +6.0 points), Sharpe ratio in 0 of 2" in text
    assert "LAMAD: at least its return in 0 of 2" in text
    assert "Level 0: ahead in 2 of 6 after 52 weeks" in text
    assert "LAM 3.00%" in text
    assert "LAM's is the largest in 1 of 1" in text
