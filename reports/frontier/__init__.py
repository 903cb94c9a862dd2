"""Frontiers as a page and CSV files."""
