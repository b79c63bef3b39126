"""A rank's threads. They run side by side while inside a kernel, and sleep when idle."""

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from hpcmodels.parallel.launcher import MOST_THREADS

Item = TypeVar("Item")


def ahead(items: Iterable[Item], most: int) -> Generator[Item, None, None]:
    """The items, of which another thread makes the next few while the caller uses this one."""
    left, maker = iter(items), ThreadPoolExecutor(1)

    def take() -> list[Item]:
        return list(itertools.islice(left, 1))

    try:
        coming = deque(maker.submit(take) for _ in range(most))
        while made := coming.popleft().result():
            coming.append(maker.submit(take))
            yield made[0]
    finally:
        maker.shutdown(cancel_futures=True)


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
