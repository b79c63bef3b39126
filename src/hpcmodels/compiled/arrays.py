"""The one alias for a numpy array. Importing it does not load numba."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
