"""A user's statistics and moments, measured alike on simulated people and on a panel."""
