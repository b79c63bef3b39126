"""Solving a user's model."""
