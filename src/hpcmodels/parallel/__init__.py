"""Ranks and threads. Private."""
