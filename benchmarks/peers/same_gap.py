"""SDDP beside its peer, by the CPU time until the bound is within a gap of a long run's.

As a command, it makes the long runs that give `REFERENCE`.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from benchmarks.peers.contender import Contender

HEADERS = (
    *("Program", "Seeds", "Median CPU, s", "Range, s", "Median passes", "Memory, MB"),
    "Forebay is faster by",
)
SIZE = {"reservoirs": 10, "stages": 12, "samples": 10}
REFERENCE = 1_485_380_974.0
"""The lower of the two long runs' bounds. It must be found anew if the problem changes."""
GAP, SEEDS = 1e-3, 5
SHORT_RUN, MOST_PASSES, LONG_RUN = 100, 400, 1000


@contextmanager
def _field(python: Path) -> Iterator[tuple[Contender, Contender]]:
    with (
        Contender("Forebay", sys.executable, "with_forebay_sddp.Cutter", **SIZE) as forebay,
        Contender("Plain SDDP on highspy", python, "with_highspy.Cutter", **SIZE) as peer,
    ):
        yield forebay, peer


def _agreed(both: Sequence[Contender], passes: int) -> list[float]:
    """Each one's bound after so many passes."""
    bounds = [float(one.ask(seed=0, most_passes=passes)[0]) for one in both]
    if not (apart := max(bounds) / min(bounds) - 1) <= GAP:
        raise SystemExit(f"SDDP: after {passes} passes the bounds are {apart:.2%} apart.")
    return bounds


def compare(python: Path) -> None:
    """The first turn compiles, and gives the bounds that are compared."""
    goal = (1 + GAP) * REFERENCE
    with _field(python) as both:
        _agreed(both, SHORT_RUN)
        runs = [
            [one.ask(seed=seed, most_passes=MOST_PASSES, goal=goal) for one in both]
            for seed in range(1, SEEDS + 1)
        ]
    reached, passes, seconds = np.array(runs).T
    if not REFERENCE <= reached.min() <= reached.max() <= goal:
        raise SystemExit(f"SDDP: a run did not end within {GAP:.1%} above the reference bound.")
    medians = np.median(seconds, axis=1)
    rows = [
        [
            one.name,
            str(SEEDS),
            f"{medians[i]:.2f}",
            f"{seconds[i].min():.2f} to {seconds[i].max():.2f}",
            f"{np.median(passes[i]):.0f}",
            f"{one.peak_mb:.0f}",
            f"{medians[i] / medians[0]:.2f} ×" if i else "",
        ]
        for i, one in enumerate(both)
    ]
    size = " × ".join(f"{count} {what}" for what, count in SIZE.items())
    print_table(f"SDDP to the same gap: {size}", HEADERS, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=Path, help="the Python that has the peers installed")
    with _field(parser.parse_args().python.absolute()) as both:
        bounds = _agreed(both, LONG_RUN)
    rows = [(one.name, f"{bound:,.0f}") for one, bound in zip(both, bounds, strict=True)]
    print_table(f"SDDP after {LONG_RUN} passes", ("Program", "Bound, $"), rows)


if __name__ == "__main__":
    main()
