"""The figures of a value curve, and tests of whether a difference is luck."""
