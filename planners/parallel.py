"""Independent pieces of work. Where they run is decided outside, and never changes a result."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias, TypeVar

Progress: TypeAlias = Callable[[str, float], None]
"""Told what is being done, and which share of it is finished."""


def silent(_what: str, _done: float) -> None:
    """Progress that nobody watches."""


Task = TypeVar("Task")
Result = TypeVar("Result")


class ParallelMap(Protocol):
    def __call__(
        self, what: str, work: Callable[[Task], Result], tasks: Sequence[Task], progress: Progress
    ) -> list[Result]:
        """The results in the tasks' order. `work` and the tasks can be pickled.

        Each result depends on its task alone, so a piece may be run twice, or taken from a
        checkpoint.
        """


def one_by_one(
    what: str, work: Callable[[Task], Result], tasks: Sequence[Task], progress: Progress
) -> list[Result]:
    results = []
    for done, task in enumerate(tasks):
        progress(what, done / len(tasks))
        results.append(work(task))
    return results
