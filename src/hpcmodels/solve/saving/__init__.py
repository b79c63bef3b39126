"""Kernels for the choice between consumption and saving, each named for its mathematics."""
