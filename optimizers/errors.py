"""The ways in which a solve can fail."""


class InfeasibleError(ValueError):
    """No portfolio can meet the limits. The message names them, and the way out."""


class SolveError(RuntimeError):
    """The solver ended with no portfolio, and no proof that there is none."""
