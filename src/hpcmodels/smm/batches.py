"""Methods that ask for evaluations in batches, and leave it to their caller to make them.

Such a method is a generator: it yields a batch, is sent the answers, and at last returns its
result. So it knows nothing of ranks or journals, and several can advance side by side.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeVar

from hpcmodels.compiled.arrays import Array

Result = TypeVar("Result")
Question = TypeVar("Question")
Answer = TypeVar("Answer")


class Trials(NamedTuple):
    """The answer to a batch of points, with a row for each.

    Attributes:
        points: Those that were evaluated. They may differ in their last bits from those asked for.
        values: Infinite where an evaluation failed.
    """

    points: Array
    values: Array


Method = Generator[Array, Trials, Result]
Asking = Generator[list[Question], list[Answer], Result]


def in_step(
    methods: Sequence[Asking[Question, Answer, Result]],
) -> Asking[Question, Answer, list[Result]]:
    """Advance several methods at once, with their batches joined into one."""
    results: dict[int, Result] = {}
    answers: dict[int, list[Answer] | None] = dict.fromkeys(range(len(methods)))
    while answers:
        asked = {}
        for number, answer in answers.items():
            try:
                method = methods[number]
                asked[number] = next(method) if answer is None else method.send(answer)
            except StopIteration as end:
                results[number] = end.value
        joined = [question for batch in asked.values() for question in batch]
        replies = iter((yield joined) if joined else ())
        answers = {number: [next(replies) for _ in batch] for number, batch in asked.items()}
    return [results[number] for number in range(len(methods))]
