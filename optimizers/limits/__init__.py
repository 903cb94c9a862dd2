"""What a portfolio must obey: the limits as stated, and why they clash when they do."""
