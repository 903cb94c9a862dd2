"""The paper's tables and the races against peers, as `sparsefolio bench` runs them.

Each benchmark is a module whose `plan` returns a `Benchmark`. The command line and the CSV files
are the interface; the Python names here are not promised.
"""

__all__: list[str] = []
