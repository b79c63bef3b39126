"""Scenarios of a user's model side by side, with welfare."""
