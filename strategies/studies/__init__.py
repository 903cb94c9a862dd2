"""Many backtests: grids, the executors that run them, and saved runs."""
