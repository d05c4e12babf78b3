import json

import numpy as np
import pytest

from adapters.storage.codec import decode, encode
from basin.hydrology.par import Par
from basin.hydrology.psr import Psr
from basin.hydrology.psr_spectral import UNSEEN, learn
from tests.basin.builders import expected_next
from tests.basin.hydrology.test_par import WEEKS, kennebec, lognormal, rng

# A hidden Markov model of three stages, two states and three symbols.
MOVES = np.array([[[0.9, 0.1], [0.2, 0.8]], [[0.15, 0.85], [0.9, 0.1]], [[0.8, 0.2], [0.05, 0.95]]])
SHOWS = np.array(
    [
        [[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]],
        [[0.2, 0.7, 0.1], [0.5, 0.1, 0.4]],
        [[0.1, 0.2, 0.7], [0.6, 0.3, 0.1]],
    ]
)
STATIONARY = np.linalg.matrix_power(MOVES[0] @ MOVES[1] @ MOVES[2], 200)[0]


def hidden_markov(runs, steps=30, seed=0):
    draw = rng(seed).random
    state = (draw(runs) < STATIONARY[1]).astype(int)
    symbols = np.empty((runs, steps), dtype=np.int64)
    for time in range(steps):
        symbols[:, time] = (draw((runs, 1)) > SHOWS[time % 3, state].cumsum(axis=1)).sum(axis=1)
        state = (draw(runs) < MOVES[time % 3, state, 1]).astype(int)
    return symbols


def error_against_the_forward_algorithm(model):
    symbols = hidden_markov(300, seed=1)
    symbols[::2, 4::7] = UNSEEN
    exact, belief, errors = np.tile(STATIONARY, (300, 1)), model.start(0), []
    for time, seen in enumerate(symbols.T):
        errors.append(model.probabilities(belief, time) - exact @ SHOWS[time % 3])
        belief = model.update(belief, time, seen)
        likelihood = np.where(seen[:, None] == UNSEEN, 1, SHOWS[time % 3].T[seen])
        exact = exact * likelihood @ MOVES[time % 3]
        exact /= exact.sum(axis=1, keepdims=True)
    return np.abs(errors).mean()


def gap_closed(par, psr):
    """The share of the true model's gain in squared error over the weekly mean."""
    flows = par.generate(500, 4, rng(1))
    true = np.stack(
        [expected_next(par, time, flows[:, time - 1]) for time in range(1, 208)], axis=1
    )
    weekly = np.tile(flows.reshape(-1, 52, flows.shape[2]).mean(axis=0), (4, 1))[1:]
    of_mean, of_psr, of_true = (
        np.mean(((guess - flows[:, 1:]) @ psr.shares) ** 2)
        for guess in (weekly, psr.predictions(flows)[:, 1:], true)
    )
    return (of_mean - of_psr) / (of_mean - of_true)


@pytest.fixture(scope="module")
def par():
    return Par.fit(WEEKS, *lognormal(WEEKS, 30))


@pytest.fixture(scope="module")
def psr(par):
    return Psr.learn(par.generate(600, 10, rng()), np.ones(2), 52)


def test_probabilities_converge_to_those_of_a_hidden_markov_model():
    few, more, many = (
        error_against_the_forward_algorithm(learn(hidden_markov(runs), 3, 3, 3, rank=2))
        for runs in (100, 1600, 25_600)
    )
    assert many < more / 2 < few / 4
    assert many < 0.002


@pytest.mark.parametrize("runs", [1, 2000])
def test_held_out_steps_choose_a_rank_that_is_enough(runs):
    symbols = hidden_markov(2000).reshape(runs, -1)
    model = learn(symbols, 3, 3, 3)
    assert model.starts.shape[1] >= 2
    assert error_against_the_forward_algorithm(model) < (0.01 if runs > 1 else 0.03)


def test_it_closes_most_of_the_gap_to_the_true_model(par, psr):
    assert 0.8 < gap_closed(par, psr) < 1


def test_it_closes_most_of_the_gap_on_a_model_of_real_rivers(shared):
    par = Par.fit(WEEKS, *kennebec(shared))
    assert 0.8 < gap_closed(par, Psr.learn(par.generate(600, 10, rng()), np.ones(4), 52)) < 1


def test_filtering_step_by_step_gives_the_batch_predictions(par, psr):
    flows = par.generate(3, 2, rng(2))
    flows[1, 10:14] = np.nan
    belief = psr.start(0)
    for time, predicted in enumerate(psr.predictions(flows)[1]):
        stage = time % 52
        assert psr.probabilities(belief, stage) @ psr.flows[stage] == pytest.approx(predicted)
        belief = psr.update(belief, stage, flows[1, time].sum())


def test_a_prediction_knows_nothing_of_its_own_step(par, psr):
    flows = par.generate(5, 1, rng(2))
    before = psr.predictions(flows)
    flows[:, 20:] *= 3
    after = psr.predictions(flows)
    assert np.array_equal(after[:, :21], before[:, :21])
    assert after[:, 21].mean() > before[:, 21].mean()


def test_a_long_silence_leads_back_to_the_usual_probabilities(psr):
    belief = psr.update(psr.start(0), 0, 1e6)
    for stage in range(1, 40):
        belief = psr.update(belief, stage, np.nan)
    assert psr.probabilities(belief, 40) == pytest.approx(
        psr.probabilities(psr.start(40), 40), abs=0.005
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", [0, -1, np.nan, np.inf])
def test_a_degenerate_belief_starts_afresh(psr, factor):
    start = psr.start(7)
    assert psr.probabilities(factor * start, 7) == pytest.approx(psr.probabilities(start, 7))
    assert psr.update(factor * start, 7, 50.0) == pytest.approx(psr.update(start, 7, 50.0))


def test_flows_never_met_leave_a_belief_that_recovers(par, psr):
    flows = par.generate(50, 2, rng(2))
    wild = flows.copy()
    wild[:, :52] = rng().choice([-5.0, 1e6], (50, 52, 1))
    predicted = psr.predictions(wild)
    assert np.isfinite(predicted).all()
    assert predicted[:, 60:] == pytest.approx(psr.predictions(flows)[:, 60:], rel=0.05)


def test_beliefs_are_batched_over_any_leading_axes(psr):
    totals = np.array([[10.0, 40.0, np.nan], [80.0, 5.0, 200.0]])
    beliefs = psr.update(np.tile(psr.start(51), (2, 3, 1)), 51, totals)
    assert beliefs[1, 2] == pytest.approx(psr.update(psr.start(51), 51, 200.0))
    probabilities = psr.probabilities(beliefs, 0)
    assert probabilities.shape == (2, 3, 20)
    assert probabilities.min() >= 0
    assert probabilities.sum(axis=-1) == pytest.approx(1)


def test_a_constant_river_is_predicted_exactly():
    psr = Psr.learn(np.full((20, 36, 1), 7.0), np.ones(1), 12)
    assert psr.predictions(np.full((1, 24, 1), 9.0)) == pytest.approx(7)


@pytest.mark.parametrize(
    ("flows", "complaint"),
    [(np.ones((50, 12, 1)), "too short"), (np.full((50, 36, 1), np.nan), "no gaps")],
)
def test_a_sample_that_cannot_be_learnt_from_is_refused(flows, complaint):
    with pytest.raises(ValueError, match=complaint):
        Psr.learn(flows, np.ones(1), 12)


def test_a_stored_predictor_predicts_the_same(par, psr):
    stored = decode(json.loads(json.dumps(encode(psr, np.ndarray.tolist))), np.array)
    flows = par.generate(2, 1, rng())
    assert stored.predictions(flows) == pytest.approx(psr.predictions(flows))
