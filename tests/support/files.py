"""Stand-ins for vendors' files, with invented names and numbers, and a way to hear a reader."""

import warnings

from sparsefolio.datafeeds import DataWarning
from support import ROOT

FILES = ROOT / "tests" / "datafeeds" / "files"


def heard(load, path, **options):
    """What `load` gives, and all its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        result = load(path, **options)
    return result, "\n".join(str(warning.message) for warning in caught)


def plain(result):
    """Any reader's result, in a form that == compares."""
    if hasattr(result, "to_csv"):
        return result.to_csv(index=result.index.name is not None).split()
    return result
