"""Turning a user's functions into compiled code."""
