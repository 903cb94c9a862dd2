"""Showing that no portfolio is better, or by how much one could be."""
