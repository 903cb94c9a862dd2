"""Deciding: when, from which past rows, and for which portfolio. It knows no broker."""
