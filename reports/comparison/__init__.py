"""Backtests side by side: the page, its verdict and its CSV files."""
