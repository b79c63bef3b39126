"""Hashes of code, which tell when compiled kernels and stored results are out of date."""
