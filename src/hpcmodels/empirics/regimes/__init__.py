"""Markov regime switching in a panel of series that share their parameters."""
