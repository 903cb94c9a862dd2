"""The setting and the figures of Cesarone, Scozzari and Tardella (arXiv 1105.3594)."""

MAX_ASSETS = (5, 10)
MIN_WEIGHT = 0.01
GRID_POINTS = 500
APPROXIMATE_GAP = 1e-4  # absolute; the paper's APPR
SPLIT = "2007-03-26"  # the last in-sample row of the five named markets

PORT = tuple(f"port{number}" for number in range(1, 6))
INDTRACK = tuple(f"indtrack{number}" for number in range(1, 9))
MARKETS = ("EuroStoxx50", "FTSE100", "MIBTEL", "SP500", "NASDAQ")

# The variance has the moments of the first five markets; the other risks need their returns.
VARIANCE_SETS = PORT + INDTRACK[5:] + MARKETS
SCENARIO_SETS = INDTRACK + MARKETS

# The file of each market's index. The FTSE MIB stands in for the all-share MIBTEL.
INDICES = dict(zip(MARKETS, ("STOXX50E", "FTSE", "FTSEMIB", "GSPC", "IXIC"), strict=True))

# Tables 2 and 3: the average percentage loss, with an exact target and with "at least".
APL_POINTS = 100
APL_MAX_ASSETS = 10
APL = {
    "port1": (0.00312, 0.00312),
    "port2": (2.50749, 2.50742),
    "port3": (1.90225, 1.90203),
    "port4": (4.64937, 4.64937),
    "port5": (0.19978, 0.19978),
}

# Tables 1, 4 and 5: seconds for a frontier as K=5/K=10, in the order of the sets above.
# A dash is a frontier that two days did not finish.
_SECONDS = {
    ("lam", "search"): """
        37/55 377/797 663/1750 1223/4184 375/752 5863/19710 12172/14611 48098/52643
        165/341 345/717 3603/19220 7510/45491 55500/63671""",
    ("lam", "prove"): """
        8/6 1015/136 2978/986 197816/85912 161/61 -/- -/- -/-
        30/17 354/79 -/- -/- -/-""",
    ("lacvar", "prove"): """
        20/19 670/155 9097/3753 -/- 934/198 -/- -/- -/-
        77/30 337/65 13773/21666 -/- -/-""",
    ("lacvar", "approximate"): """
        19/18 530/45 6440/216 -/7904 394/101 -/- -/- -/-
        62/21 238/38 9393/1061 -/- -/-""",
    ("lamad", "prove"): """
        136/95 4956/13173 -/- -/- 1951/814 -/- -/- -/-
        341/112 11299/14980 -/- -/- -/-""",
    ("lamad", "approximate"): """
        90/68 4856/488 16255/288 6057/723 661/553 4823/1407 -/- -/-
        124/79 1337/178 9809/1536 2103/900 -/-""",
    ("lacvar", "unconstrained"): "15 22 22 24 33 97 577 648 14 17 26 42 470",
    ("lamad", "unconstrained"): "22 56 64 67 66 235 1148 2090 24 32 71 130 1148",
}


def sets_of(model: str) -> tuple[str, ...]:
    return VARIANCE_SETS if model == "lam" else SCENARIO_SETS


def seconds(model: str, method: str, dataset: str, max_assets: int | None) -> int | str | None:
    """The paper's time, "unsolved", or None for a case that it did not run."""
    cells = dict(zip(sets_of(model), _SECONDS.get((model, method), "").split(), strict=False))
    if dataset not in cells or max_assets not in (None, *MAX_ASSETS):
        return None
    cell = cells[dataset].split("/")[MAX_ASSETS.index(max_assets) if max_assets else 0]
    return "unsolved" if cell == "-" else int(cell)
