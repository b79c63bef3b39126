"""Grids, shocks, saving kernels and the drivers that solve a model. Private."""
