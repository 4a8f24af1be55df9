import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ndar_bayes.bayes.calibration.barrier import resisted_moves


def problem(seed):
    """Return a covariance, and the room of 50 draws: no limit, a lower one, and both."""
    generator = np.random.default_rng(seed)
    root = generator.normal(size=(4, 4)) * 10.0 ** generator.uniform(-2, 2, (4, 1))
    covariance = root @ root.T
    errors = np.sqrt(covariance.diagonal())
    room = generator.exponential(size=(2, 50, 1, 4)) * errors
    room[:, ..., 0] = room[1, ..., 1:3] = np.inf
    return generator, covariance, errors, room


@given(st.integers(0, 10_000))
def test_the_moves_meet_the_first_order_conditions(seed):
    generator, covariance, errors, room = problem(seed)
    proposed = 5 * generator.multivariate_normal(np.zeros(4), covariance, (50, 1))
    weights = generator.uniform(0.001, 1, (1, 4))
    precision = generator.exponential(size=proposed.shape) / errors**2 * [0, 1, 0, 0]
    centre = generator.normal(size=proposed.shape) * errors
    moves = resisted_moves(covariance[None], proposed, room, weights, precision, centre)
    assert (-room[0] < moves).all()
    assert (moves < room[1]).all()
    forces = weights / (room[0] + moves) - 1 / room[0] - weights / (room[1] - moves) + 1 / room[1]
    forces -= precision * (moves - centre)
    assert_allclose((proposed + forces @ covariance - moves) / errors, 0, atol=1e-3)


def test_no_proposal_is_no_move():
    _, covariance, errors, room = problem(0)
    none = np.zeros(room.shape[1:])
    moves = resisted_moves(covariance[None], none, room, np.ones((1, 4)), none)
    assert_allclose(moves / errors, 0, atol=1e-9)
