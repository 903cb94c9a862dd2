"""What is taken from the data: checked returns, means or forecasts, and a covariance."""
