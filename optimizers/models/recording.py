"""An optimizer's keywords as JSON can hold them, to tell one saved run from another."""

import math
from collections.abc import Mapping
from dataclasses import fields
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.optimizers.estimates.estimators import Fittable
from sparsefolio.optimizers.limits.exposure import Exposure
from sparsefolio.optimizers.limits.mandate import Group

# Version 1 runs lack these keywords, and must still be recognised.
_ONLY_IF_SET = ("exposures", "keep_within", "half_life")
_DEEPEST = 12


def record(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: _plain(value)
        for name, value in keywords.items()
        if name not in _ONLY_IF_SET or value not in (None, ())
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Group | Exposure):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Fittable):
        gaps: list[str] = []
        return dict(_described(value, gaps, 0), complete=not gaps)
    return value.item() if isinstance(value, np.generic) else value


def _described(value: Any, gaps: list[str], depth: int) -> Any:
    """A user's estimator, or a part of one. `gaps` gains whatever the record does not pin down."""
    kind = f"{type(value).__module__}.{type(value).__qualname__}"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.to_dict()
    if isinstance(value, Enum) or (isinstance(value, float) and not math.isfinite(value)):
        return repr(value)
    if value is None or isinstance(value, int | float | str):
        return value
    if depth < _DEEPEST:
        if isinstance(value, Mapping):
            return {str(key): _described(item, gaps, depth + 1) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [_described(item, gaps, depth + 1) for item in value]
        if isinstance(value, Fittable) and not isinstance(value, type):
            # A class from a script or a notebook may be edited and keep its name.
            if kind.startswith("__main__.") or "<locals>" in kind:
                gaps.append(kind)
            parameters = _parameters(value, gaps)
            return {"class": kind, "parameters": _described(parameters, gaps, depth + 1)}
    gaps.append(kind)
    return f"<{kind}>"


def _parameters(estimator: Any, gaps: list[str]) -> Any:
    """By scikit-learn's convention, names that end in an underscore hold the result of a fit."""
    if hasattr(type(estimator), "get_params"):
        return estimator.get_params(deep=False)
    if not hasattr(estimator, "__dict__"):
        gaps.append("its parameters")
        return {}
    return {name: value for name, value in vars(estimator).items() if not name.endswith("_")}
