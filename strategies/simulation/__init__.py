"""One backtest: the policy and its orders, run through backtrader and reviewed."""
