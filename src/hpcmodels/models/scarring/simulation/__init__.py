"""Simulated lives, from the stored policies."""
