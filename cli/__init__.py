"""The `sparsefolio` command: one small module per subcommand, which parses, calls and prints.

`--help` imports every module here, so they import pandas, numba and the rest of sparsefolio
only inside functions.
"""

from sparsefolio.cli.app import main

__all__ = ["main"]
