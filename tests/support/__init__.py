"""What several test folders share."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
DATA = SHARED / "data"

needs_data = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the benchmark data is not beside the checkout"
)
