"""Solve, simulate and estimate large structural economic models.

The public API is what `hpcmodels.api` lists in its `__all__`. Every other module is private.
"""
