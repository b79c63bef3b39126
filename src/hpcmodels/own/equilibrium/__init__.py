"""Prices that clear a user's markets."""
