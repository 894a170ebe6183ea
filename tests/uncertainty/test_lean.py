import numpy as np

import tensormend as tm
from tensormend.uncertainty.guess import Guess, Ranges
from tensormend.uncertainty.lean import Lean


def test_deep_gaps_near_a_limit_lend_no_lean_to_shallow_ones():
    rng, count = np.random.default_rng(0), 6000
    fill, is_deep = rng.uniform(0.2, 3, count), np.arange(count) % 2
    truth = fill + 2 * is_deep / (1 + fill) + rng.normal(0, 0.3, count)
    ranges = Ranges(*map(np.array, (0.0, np.inf, 10.0, 1000.0, False)))
    guess = Guess(fill, np.ones(count), np.zeros(count), is_deep, np.zeros(count, int), ranges)
    lean = Lean.fitted(guess, truth, np.arange(count), (2, 1), only_on_limits=False)
    left = truth - lean.mean(guess, guess.situations(2))
    assert abs(left[is_deep == 0].mean()) < 0.08 and abs(left[is_deep == 1].mean()) < 0.08


def test_series_that_fail_together_do_not_take_their_common_luck_for_a_lean():
    """Held-out rows in which nothing is left miss alike in all eight series. The real gaps have the ninth to go by."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(96, 1)) + np.linspace(0, 1, 9)
    gaps = np.arange(96)[:, None] % 8 == [3] * 8 + [6]
    result = tm.complete(truth, gaps=gaps, ordered=0, method=tm.methods.Auto("fast"))
    assert np.abs(result.data - truth).max() < 0.25
