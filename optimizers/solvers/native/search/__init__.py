"""Finding good portfolios."""
