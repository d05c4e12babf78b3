"""Parallel execution as a planner sees it. `adapters` chooses where tasks run.

That choice never changes a result.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias, TypeVar

Progress: TypeAlias = Callable[[str, float], None]
"""Called with the name of the work in hand, and the share of it that is finished."""


def silent(_what: str, _done: float) -> None:
    """Report no progress."""


Task = TypeVar("Task")
Result = TypeVar("Result")


class ParallelMap(Protocol):
    def __call__(
        self, what: str, work: Callable[[Task], Result], tasks: Sequence[Task], progress: Progress
    ) -> list[Result]:
        """The results in the tasks' order. `work` and the tasks can be pickled.

        Each result depends on its task alone, so a task may be run twice, or taken from a
        checkpoint.
        """


def one_by_one(
    what: str, work: Callable[[Task], Result], tasks: Sequence[Task], progress: Progress
) -> list[Result]:
    """The `ParallelMap` that runs every task in this process, in order."""
    results = []
    for done, task in enumerate(tasks):
        progress(what, done / len(tasks))
        results.append(work(task))
    return results
