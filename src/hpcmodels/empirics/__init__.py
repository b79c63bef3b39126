"""Tools for users' data: business cycles, regimes, experience, regressions and bunching."""
