"""Studies of charging, and the cars' part of a backtest's report."""
