"""Simulating a user's model."""
