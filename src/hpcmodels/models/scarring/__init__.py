"""Scarred consumption: a life cycle in which people learn their risk of a layoff. Private."""
