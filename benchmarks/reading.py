"""Time and peak memory of reading a long record, and the time to refuse a file that is too large.

python -m benchmarks.reading [ROWS ...]
"""

import gzip
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas  # noqa: F401  (the reader imports it on first use, which is not to be timed)

from adapters.series import SeriesSource, read_series
from adapters.series.decoding import LARGEST_BYTES
from basin.errors import InputError
from basin.time.calendar import Calendar

BLOCK = 100_000


def write_record(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,inflow_m3s\n")
        for first in range(0, rows, BLOCK):
            times = np.datetime64("2000-01-01T00:00") + np.arange(first, min(first + BLOCK, rows))
            flows = random.lognormal(4, 1, len(times)).tolist()
            pairs = zip(times.astype(str).tolist(), flows, strict=True)
            file.writelines(f"{stamp},{flow:.2f}\n" for stamp, flow in pairs)


def measure(path: Path) -> str:
    wall, processor = time.perf_counter(), time.process_time()
    try:
        outcome = (
            f"{len(read_series(SeriesSource(path), Calendar(), 'flow').series.values):,} values"
        )
    except InputError as error:
        outcome = str(error).removeprefix(f"{path}: ")
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    return f"{wall:.3f} s, {processor:.3f} s of CPU, peak {peak_mb:,.0f} MB: {outcome}"


def report(name: str, path: Path) -> None:
    """A fresh process has a peak of its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = pool.submit(measure, path).result()
    print(f"{name} ({path.stat().st_size / 1e6:,.0f} MB): {result}", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "record.csv"
        for rows in map(int, sys.argv[1:] or (1_000_000, 10_000_000)):
            write_record(path, rows)
            report(f"{rows:,} rows", path)
        with path.open("wb") as file:
            file.truncate(2 * LARGEST_BYTES)
        report("An oversized file", path)
        path.write_bytes(gzip.compress(b"0" * 10_000_000) * 1000)
        report("A gzip of 10 GB", path)


if __name__ == "__main__":
    main()
