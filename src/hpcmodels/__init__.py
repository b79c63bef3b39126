"""Solve, simulate and estimate large structural economic models.

The public API is what `hpcmodels.api` and `hpcmodels.data` list in their `__all__`. Every other
module is private.
"""

import time

_IMPORTED_AT = time.time()  # a file that is older than this has not been edited since its import
