import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from support.network import keep_to_loopback

os.environ["MPLBACKEND"] = "agg"  # no test opens a window
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def no_network():
    with pytest.MonkeyPatch.context() as patch:
        keep_to_loopback(patch)
        yield


@pytest.fixture(autouse=True)
def no_figures_left():
    """pyplot keeps every figure, and warns at the twenty-first."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
