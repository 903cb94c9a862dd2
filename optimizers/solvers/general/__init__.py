"""The models of record in CVXPY, for any general solver."""
