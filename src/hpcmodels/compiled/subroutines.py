"""Keeping a kernel's bits independent of what its process has compiled before.

numba compiles some operations, such as `x**2`, as subroutines, and keeps one copy of each. That
copy takes the options of its first caller, so whether a product was fused with a sum would depend
on the order of compilation. Here each set of options has its own copies.
"""

from collections import defaultdict
from typing import Any

from numba.core.base import BaseContext

_COPIES: dict[frozenset[str], dict[Any, Any]] = defaultdict(dict)
_numbas = BaseContext.compile_subroutine


def _compile_subroutine(context: Any, *arguments: Any, **options: Any) -> Any:
    copies = _COPIES[frozenset(context.fastmath.flags if context.fastmath else ())]
    return _numbas(context.subtarget(cached_internal_func=copies), *arguments, **options)


def keep_apart() -> None:
    BaseContext.compile_subroutine = _compile_subroutine  # type: ignore[assignment, method-assign]
