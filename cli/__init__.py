"""The `sparsefolio` command: its subcommands, and the options that they share.

`--help` imports every module here, so they import pandas, numba and the rest of sparsefolio
only inside functions.
"""

from sparsefolio.cli.app import main

__all__ = ["main"]
