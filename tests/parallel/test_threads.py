import threading

import pytest

from hpcmodels.parallel.threads import ahead


def test_items_are_made_ahead_of_their_use_but_only_a_few():
    made, third_is_made = [], threading.Event()

    def numbers():
        for n in range(100):
            made.append(n)
            if n == 2:
                third_is_made.set()
            yield n

    coming = ahead(numbers(), 2)
    assert next(coming) == 0
    assert third_is_made.wait(60)
    coming.close()
    assert made == [0, 1, 2]


def test_an_error_in_making_an_item_comes_after_the_items_before_it():
    coming = ahead((6 // n for n in (3, 2, 0, 1)), 3)
    assert [next(coming), next(coming)] == [2, 3]
    with pytest.raises(ZeroDivisionError):
        next(coming)
