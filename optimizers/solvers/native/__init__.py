"""The project's own solver: bound, search, then prove."""
