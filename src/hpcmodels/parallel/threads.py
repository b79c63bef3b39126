"""A rank's threads. They run side by side while inside a kernel, and sleep when idle."""

import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from hpcmodels.parallel.launcher import MOST_THREADS


class Pool:
    def __init__(self) -> None:
        self._helpers = ThreadPoolExecutor(MOST_THREADS)  # it starts only those that are needed

    def map(self, work: Callable[[Any], Any], items: Sequence[Any], threads: int) -> list[Any]:
        """Each thread, the caller's included, takes the next item as it comes free.

        A helper is woken once for the whole list: waking one for each item would cost more than a
        small kernel does. If items fail, the error is that of the first, as on one thread.
        """
        results: list[Any] = [None] * len(items)
        errors: dict[int, BaseException] = {}
        positions = itertools.count()

        def drain() -> None:
            position = -1
            try:
                while not errors and (position := next(positions)) < len(items):
                    results[position] = work(items[position])
            except BaseException as error:
                errors[position] = error

        helpers = [self._helpers.submit(drain) for _ in range(min(threads, len(items)) - 1)]
        drain()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        if errors:
            raise errors[min(errors)]
        return results

    def close(self) -> None:
        self._helpers.shutdown(cancel_futures=True)
