"""A user's one-file model, solved and simulated on the shared drivers. Private.

Each of the user's functions is compiled by itself into a numpy ufunc. The solvers call those on
whole arrays of states, between kernels that are the same for every model. Endogenous grids call
four of them from inside a kernel, through `loops`.
"""
