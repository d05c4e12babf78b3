"""Intact inflow traces, and the chance of moving between them (Lamontagne 2013, section 4.2)."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.hydrology.inflows import ExogenousState
from basin.physics.conditions import Conditions
from basin.time.seasons import Year
from planners.dp.bellman import Stages


@dataclass(frozen=True)
class Case:
    """I: stay on the same trace. M: any trace alike. F: by Bayes' rule, from a forecast."""

    letter: Literal["I", "M", "F"]
    r2: float = 0.9  # the precision of F's forecast

    def __str__(self) -> str:
        return f"F{100 * self.r2:g}" if self.letter == "F" else self.letter

    def weights(self, sizes: Floats, prior: Floats, signal: Floats) -> Floats:
        """P[trace | signal] as [signal, trace] (eq. 7), where `sizes` are the traces' log flows.

        A forecast of precision R² is as informative as the true size plus a noise of variance
        (1 − R²) / R² times that of the traces.
        """
        if self.letter == "M":
            return np.tile(prior, (len(signal), 1))
        squares = (signal[:, None] - sizes) ** 2
        noise = 1e-12 if self.letter == "I" else self.noise(sizes, prior) ** 2 + 1e-12
        likely = prior * np.exp(-0.5 * (squares - squares.min(axis=1, keepdims=True)) / noise)
        return np.asarray(likely / likely.sum(axis=1, keepdims=True))

    def noise(self, sizes: Floats, prior: Floats) -> float:
        return float(np.sqrt(prior @ (sizes - prior @ sizes) ** 2 * (1 - self.r2) / self.r2))


@dataclass(frozen=True)
class Transitions:
    seasonal: Case = Case("I")
    weekly: Case = Case("I")
    terminal: Case = Case("F")  # weights the traces in the MPC's terminal value

    def __str__(self) -> str:
        return f"{self.seasonal}/{self.weekly}/{self.terminal}"

    @classmethod
    def parse(cls, text: str) -> "Transitions":
        parts = text.strip().upper().split("/")
        if len(parts) != 3 or not all(re.fullmatch(r"I|M|F([1-9]\d)?", part) for part in parts):
            raise InputError(
                f"--transitions is '{text}'. Give I, M or F for each of three layers, as in I/I/F. "
                "F may carry its forecast's R² in per cent, as in F75."
            )
        plain = {"I": Case("I"), "M": Case("M"), "F": Case("F")}
        return cls(*(plain.get(part) or Case("F", int(part[1:]) / 100) for part in parts))


@dataclass(frozen=True, eq=False)
class TraceWeights:
    """Weights the traces by how like the outlook their own next flows are."""

    sizes: Floats  # [edge, trace]
    prior: Floats
    case: Case

    def weights(self, stage: int, state: ExogenousState) -> Floats:
        return self.case.weights(self.sizes[stage], self.prior, state.outlook)


@dataclass(frozen=True, eq=False)
class Traces:
    """The training years, each as one trace."""

    year: Year
    flows: Floats  # [trace, stage, river]

    def during(self, time_grid: Floats) -> Floats:
        return self.flows[:, self.year.stage(time_grid)]


def trace_stages(
    when: Conditions,
    flows: Floats,
    sizes: Floats,
    prior: Floats,
    case: Case,
    rng: np.random.Generator,
) -> Stages:
    """SSDP's two models over `flows` [trace, stage, river], with `sizes` as [edge, trace].

    The decision model (eq. 4) looks to all the traces that may follow. The evaluation model
    (eq. 5) stays on its own. For F, each trace is given a synthetic forecast of its next flow.
    """
    traces, count, _ = flows.shape
    own = np.broadcast_to(np.eye(traces)[:, None], (count, traces, 1, traces))
    rivers, certain = flows.transpose(1, 0, 2)[:, :, None], np.ones((count, traces, 1))
    if case.letter == "I":
        return Stages(when, rivers, certain, own)
    forecasts = [s + case.noise(s, prior) * rng.standard_normal(traces) for s in sizes[1:]]
    moves = np.array([case.weights(s, prior, f) for s, f in zip(sizes[1:], forecasts, strict=True)])
    return Stages(when, rivers, certain, moves[:, :, None], evaluate=own)
