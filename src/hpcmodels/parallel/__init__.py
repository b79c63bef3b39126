"""Ranks, threads and vector units. Private."""
