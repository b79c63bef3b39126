"""Draws, mergeable statistics and the driver that simulates a population. Private."""
