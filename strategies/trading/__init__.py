"""Trading: from weights to orders, and what they cost."""
