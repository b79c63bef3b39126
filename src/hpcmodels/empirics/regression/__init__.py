"""Least squares with absorbed effects, and GMM for dynamic panels."""
