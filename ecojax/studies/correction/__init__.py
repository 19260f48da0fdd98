"""Monte Carlo bias correction."""
