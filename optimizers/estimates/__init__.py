"""What is taken from the data: checked returns, their means and their covariance."""
