"""An optimizer that a worker process can import, and that takes the process down."""

import os

from sparsefolio.optimizers import EqualWeight


class Crashing(EqualWeight):
    name = "Crashing"

    def solve(self, *args, **kwargs):
        os._exit(1)
