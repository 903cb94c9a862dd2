"""How a plain problem is solved. Nothing here knows tickers, tables or the user's units."""
