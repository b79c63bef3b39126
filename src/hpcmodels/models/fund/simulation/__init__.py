"""Simulated countries, from the stored policies."""
