"""One run's quantstats tear-sheet."""
