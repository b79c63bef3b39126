"""Stores, memory maps and readers of users' files. Private."""
