"""Sovereign default against a Financial Stability Fund. Private."""
