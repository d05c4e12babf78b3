"""Forebay beside its peers: the same problem, in turns, with the answers compared first."""

import argparse
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import hardware, print_table
from benchmarks.peers import same_gap
from benchmarks.peers.cascade import DAY, HOUR, Cascade, Floats
from benchmarks.peers.contender import Contender

HEADERS = (
    *("Program", "Turns", "Median, ms", "99th, ms", "Memory, MB"),
    *("Furthest from Forebay", "Forebay is faster by", "Target"),
)
AGREEMENT = 1e-3
UNTIMED = 3
"""The first decisions build the program, and have no warm start."""
PEERS = {
    "Decider": {"do-mpc": 4, "RTC-Tools": 10},
    "Sweeper": {"QuantEcon": 25, "NumPy": 8},
    "Simulator": {"Pywr": 50},
    "Recorder": {"Pywr": 50},
}
LONG_TARGETS = {"do-mpc": 8}


@contextmanager
def field(python: Path, kind: str, **setting: float) -> Iterator[list[Contender]]:
    """Forebay, and then its peers at one kind of work."""
    with ExitStack() as stack:
        yield [
            stack.enter_context(
                Contender(
                    name,
                    sys.executable if name == "Forebay" else python,
                    f"with_{name.lower().replace('-', '_')}.{kind}",
                    **setting,
                )
            )
            for name in ("Forebay", *PEERS[kind])
        ]


def closed_loop(
    river: Cascade, contenders: Sequence[Contender], turns: int
) -> Iterator[tuple[int, Floats, list[Floats]]]:
    """The step, the fills and each one's plan. The reservoirs follow the first contender."""
    fills, first = np.full(river.reservoirs, 0.5), round(400 * DAY / river.step_s)
    for t in range(first, first + UNTIMED + turns):
        plans = [one.ask(t >= first + UNTIMED, t=t, fills=fills) for one in contenders]
        yield t, fills, plans
        fills = river.fills_after(fills, river.inflows[t : t + 1], plans[0][:, :1].sum(axis=0))[0]


def decisions(python: Path, reservoirs: int, step_s: float, steps: int, turns: int) -> None:
    river = Cascade(reservoirs, step_s)
    with field(python, "Decider", reservoirs=reservoirs, step_s=step_s, steps=steps) as contenders:
        gains = np.array(
            [
                [river.gain(t, fills, *plan) for plan in plans]
                for t, fills, plans in closed_loop(river, contenders, turns)
            ]
        )
    apart = np.abs(gains / gains[:, :1] - 1).max(axis=0)
    named = "one reservoir" if reservoirs == 1 else f"{reservoirs} reservoirs"
    report(
        f"A warm MPC decision: {named}, {steps} steps",
        "Decider",
        contenders,
        apart,
        LONG_TARGETS if steps > 100 else {},
    )


def repeated(python: Path, title: str, kind: str, turns: int = 15, **setting: float) -> None:
    """The first turn compiles, and gives the answers that are compared."""
    with field(python, kind, **setting) as contenders:
        answers = [one.ask(timed=False) for one in contenders]
        apart = [np.abs(one - answers[0]).max() / np.abs(answers[0]).max() for one in answers]
        for _ in range(turns if max(apart) <= AGREEMENT else 0):
            for one in contenders:
                one.ask()
    size = " × ".join(f"{count} {what}" for what, count in setting.items())
    report(f"{title}: {size}", kind, contenders, np.array(apart))


def report(
    title: str,
    kind: str,
    contenders: Sequence[Contender],
    apart: Floats,
    raised: Mapping[str, int] | None = None,
) -> None:
    targets = {**PEERS[kind], **(raised or {})}
    for one, distance in zip(contenders, apart, strict=True):
        if not distance <= AGREEMENT:
            raise SystemExit(f"{title}: {one.name} is {distance:.2%} from Forebay's answer.")
    headers = (*HEADERS, "MPC and checks alone") if contenders[0].parts_s else HEADERS
    rows = []
    for one, distance in zip(contenders, apart, strict=True):
        median, slow = 1e3 * np.quantile(one.seconds, [0.5, 0.99])
        row = [
            one.name,
            str(len(one.seconds)),
            f"{median:.1f}",
            f"{slow:.1f}",
            f"{one.peak_mb:.0f}",
        ]
        ratio = np.median(one.seconds) / np.median(contenders[0].seconds)
        if target := targets.get(one.name):
            met = "met" if ratio >= target else "**missed**"
            row += [f"{100 * distance:.4f} %", f"{ratio:.1f} ×", f"{target} ×: {met}"]
            if parts := contenders[0].parts_s:
                row += [f"{np.median(one.seconds) / np.median(parts):.1f} ×"]
        elif one.parts_s:
            row += ["", "", "", f"{1e3 * np.median(one.parts_s):.1f} ms"]
        rows.append(row + [""] * (len(headers) - len(row)))
    print_table(title, headers, rows)


SWEEP = {"stages": 365, "storages": 100, "releases": 100, "samples": 10}
YEAR = {"reservoirs": 4, "scenarios": 100, "steps": 365}
WORK: dict[str, Callable[[Path], None]] = {
    "mpc-15": partial(decisions, reservoirs=1, step_s=DAY, steps=15, turns=300),
    "mpc-168": partial(decisions, reservoirs=1, step_s=HOUR, steps=168, turns=100),
    "mpc-4x168": partial(decisions, reservoirs=4, step_s=HOUR, steps=168, turns=100),
    "sdp": partial(repeated, title="An SDP sweep", kind="Sweeper", **SWEEP),
    "sddp": same_gap.compare,
    "simulation": partial(repeated, title="A simulation", kind="Simulator", **YEAR),
    "recorded": partial(repeated, title="A simulation, all recorded", kind="Recorder", **YEAR),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=Path, help="the Python that has the peers installed")
    parser.add_argument("--only", nargs="+", choices=list(WORK), default=list(WORK))
    given = parser.parse_args()
    print(f"{hardware()}\n")
    for name in given.only:
        WORK[name](given.python.absolute())


if __name__ == "__main__":
    main()
