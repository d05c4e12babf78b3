"""SSDP's inflow traces, and the transition probabilities between them.

A trace is one intact sequence of inflows: a historical year, or a member of an ensemble. See
Lamontagne (2013), section 4.2.
"""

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
    """A transition case. I: stay on the trace. M: any trace alike. F: Bayes' rule on a forecast."""

    letter: Literal["I", "M", "F"]
    r2: float = 0.9  # the precision of F's forecast

    def __str__(self) -> str:
        return f"F{100 * self.r2:g}" if self.letter == "F" else self.letter

    def weights(self, log_flows: Floats, prior: Floats, signal: Floats) -> Floats:
        """P[trace | signal] as [signal, trace] (eq. 7), where a signal is a forecast log flow.

        A forecast of precision R² is as informative as the true log flow plus a noise of variance
        (1 − R²) / R² times that of the traces.
        """
        if self.letter == "M":
            return np.tile(prior, (len(signal), 1))
        squares = (signal[:, None] - log_flows) ** 2
        noise = 1e-12 if self.letter == "I" else self.noise(log_flows, prior) ** 2 + 1e-12
        likely = prior * np.exp(-0.5 * (squares - squares.min(axis=1, keepdims=True)) / noise)
        return np.asarray(likely / likely.sum(axis=1, keepdims=True))

    def noise(self, log_flows: Floats, prior: Floats) -> float:
        variance = prior @ (log_flows - prior @ log_flows) ** 2
        return float(np.sqrt(variance * (1 - self.r2) / self.r2))


@dataclass(frozen=True)
class Transitions:
    """The transition case of each layer, written as in I/I/F."""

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
    """The traces' probabilities, given the outlook as a forecast of their next flows."""

    log_flows: Floats  # [boundary, trace]
    prior: Floats
    case: Case

    def weights(self, stage: int, state: ExogenousState) -> Floats:
        return self.case.weights(self.log_flows[stage], self.prior, state.outlook)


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
    log_flows: Floats,
    prior: Floats,
    case: Case,
    rng: np.random.Generator,
) -> Stages:
    """SSDP's two models over `flows` [trace, stage, river] and `log_flows` [boundary, trace].

    The decision model (eq. 4) looks to all the traces that may follow. The evaluation model
    (eq. 5) stays on its own. For F, each trace is given a synthetic forecast of its next flow.
    """
    traces, count, _ = flows.shape
    own = np.broadcast_to(np.eye(traces)[:, None], (count, traces, 1, traces))
    rivers, certain = flows.transpose(1, 0, 2)[:, :, None], np.ones((count, traces, 1))
    if case.letter == "I":
        return Stages(when, rivers, certain, own)
    pairs = [(q, q + case.noise(q, prior) * rng.standard_normal(traces)) for q in log_flows[1:]]
    moves = np.array([case.weights(actual, prior, forecast) for actual, forecast in pairs])
    return Stages(when, rivers, certain, moves[:, :, None], evaluate=own)
