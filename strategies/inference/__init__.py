"""What luck can explain: tests and ranges for series of returns. It knows only arrays."""
