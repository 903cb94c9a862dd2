"""The figures of a value curve."""
