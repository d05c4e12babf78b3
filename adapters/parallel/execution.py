"""Parallel execution for the planners: a `ParallelMap` that runs on a pool, with checkpoints."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

from adapters.parallel.local import LocalPool, Work, usable_cores
from adapters.storage.checkpoints import Checkpoints
from adapters.terminal import note
from basin.errors import InputError
from planners.parallel import ParallelMap, Progress, Result, Task


class Pool(Protocol):
    def run(self, work: Work, tasks: Mapping[int, Any]) -> Iterator[tuple[int, Any]]:
        """Each task's index and result, in the order in which they finish."""

    def close(self) -> None:
        """Give up whatever is still running."""


@dataclass(frozen=True)
class Where:
    """--cluster and --workers, as typed."""

    cluster: str | None = None
    workers: int | None = None


@contextmanager
def parallel_execution(where: Where, output: Path, inputs: object) -> Iterator[ParallelMap]:
    """Write `output` inside the block: its checkpoints are deleted if the block succeeds.

    `inputs` holds all that the results depend on, in a form that the codec can encode.
    """
    checkpoints = Checkpoints.of(output.with_name(f"{output.name}.checkpoints"), inputs)
    if checkpoints.folder.is_file():
        raise InputError(f"{checkpoints.folder} is a file, where checkpoints are to go. Move it.")
    with closing(_pool(where)) as pool:
        if checkpoints.own():
            note([f"Resuming with {_pieces(checkpoints.own())} from {checkpoints.folder}."])
            if checkpoints.own(1):
                note(["An earlier release made some of them. Delete that folder to redo them."])
        elif checkpoints.foreign():
            note(
                [
                    f"The checkpoints in {checkpoints.folder} are for another plant, other data, "
                    "other options or another Forebay, so this run starts afresh."
                ]
            )
        parallel = _CheckpointedMap(pool, checkpoints)
        try:
            yield parallel
        except BaseException:
            if kept := checkpoints.own():
                where_kept = f"Stopped with {_pieces(kept)} in {checkpoints.folder}."
                note([f"{where_kept} Run the same command to resume."])
            raise
    checkpoints.clear()
    if where != Where() and not parallel.stages:
        option = "--workers" if where.cluster is None else "--cluster"
        note([f"This method works in one piece, so {option} had no effect."])


@dataclass
class _CheckpointedMap:
    pool: Pool
    checkpoints: Checkpoints
    stages: int = 0  # a run always makes the same calls in the same order, so a count names each

    def __call__(
        self, what: str, work: Callable[[Task], Result], tasks: Sequence[Task], progress: Progress
    ) -> list[Result]:
        self.stages += 1
        results = self.checkpoints.load(self.stages, len(tasks))
        left = {index: task for index, task in enumerate(tasks) if index not in results}

        def show() -> None:
            progress(f"{what}, {len(results)} of {len(tasks)}", len(results) / max(len(tasks), 1))

        show()
        for index, result in self.pool.run(work, left):
            self.checkpoints.save(self.stages, index, result)
            results[index] = result
            show()
        return [results[index] for index in range(len(tasks))]


def _pool(where: Where) -> Pool:
    if where.cluster is None:
        return LocalPool(where.workers or usable_cores())
    if where.workers is not None:
        raise InputError(
            "--workers counts processes on this machine, and --cluster uses all the cluster's "
            "workers. Keep one of the two."
        )
    if not where.cluster.strip():
        raise InputError("--cluster is empty. Give the scheduler as tcp://HOST:PORT.")
    if find_spec("distributed") is None:
        raise InputError(
            "--cluster needs dask.distributed, which is not installed. In a clone of Forebay, "
            'run `pip install ".[cluster]"`.'
        )
    from adapters.parallel.cluster import ClusterPool

    return ClusterPool(where.cluster)


def _pieces(count: int) -> str:
    return f"{count} finished piece{'s' * (count > 1)}"
