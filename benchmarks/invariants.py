"""Does the command path keep its invariants? The simulation test, at length.

    python -m benchmarks.invariants [long] [old-faults] [--seeds FROM:TO] [--ticks N] [--workers N]

`long` runs each seed. `old-faults` puts back faults of release 1, and counts the seeds until each
is found. One seed that fails is run again with `long --seeds 17:18`.
"""

import argparse
import gc
import os
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.simulation.old_faults import FAULTS, put_back
from tests.simulation.trial import TICKS, Broken, run


def outcome(folder: Path, ticks: int, seed: int, units: bool = False) -> Counter[str] | str:
    (plans := folder / str(os.getpid())).mkdir(exist_ok=True)
    try:
        return run(seed, plans, ticks, units=units)
    except Broken as broken:
        return str(broken)


def first_to_find(folder: Path, ticks: int, seeds: range, fault: str) -> str:
    with put_back(fault):
        for count, seed in enumerate(seeds, 1):
            if isinstance(found := outcome(folder, ticks, seed), str):
                return f"| {fault} | {count} | {found.split(':')[0].partition('breaks ')[2]} |"
    return f"| {fault} | not found in {len(seeds)} | |"


def long(
    pool: ProcessPoolExecutor, folder: Path, ticks: int, seeds: range, units: bool = False
) -> bool:
    counts, failed, began = Counter[str](), 0, time.monotonic()
    for done, result in enumerate(pool.map(partial(outcome, folder, ticks, units=units), seeds), 1):
        if isinstance(result, str):
            failed += 1
            print(result, end="\n\n", flush=True)
        else:
            counts += result
        if done % 50 == 0 or done == len(seeds):
            print(
                f"{done} seeds, {failed} failed: {counts['ticks']:,} ticks and "
                f"{counts['restarts']:,} restarts in {time.monotonic() - began:.0f} s",
                flush=True,
            )
    print(", ".join(f"{name} {count:,}" for name, count in sorted(counts.items())))
    return not failed


def old_faults(pool: ProcessPoolExecutor, folder: Path, ticks: int, seeds: range) -> bool:
    print("| Fault | Seeds | Found as |\n|---|---:|---|")
    rows = []
    for row in pool.map(partial(first_to_find, folder, ticks, seeds), FAULTS):
        print(row, flush=True)
        rows.append(row)
    return not any("not found" in row for row in rows)


def main() -> None:
    parts = {"long": long, "units": partial(long, units=True), "old-faults": old_faults}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="long, units or old-faults")
    parser.add_argument("--seeds", default=f"0:{1_000_000 // TICKS}", metavar="FROM:TO")
    parser.add_argument("--ticks", type=int, default=TICKS, help="of each seed")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    given = parser.parse_args()
    if set(given.parts) - set(parts):
        parser.error(f"choose from {', '.join(parts)}")
    seeds = range(*map(int, given.seeds.split(":")))
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(
            given.workers, get_context("spawn"), gc.set_threshold, (50_000,)
        ) as pool,
    ):
        passed = [parts[n](pool, Path(folder), given.ticks, seeds) for n in given.parts or parts]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
