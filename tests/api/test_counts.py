"""`decompose` on counts, and on sparse arrays, whose unlisted entries are zeros."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.special import kl_div

import tensormend as tm
from tensormend.algebra.factors.cp import congruence
from tensormend.cli import run

pytestmark = pytest.mark.filterwarnings("error::tensormend.TensormendWarning")

RNG = np.random.default_rng(0)
PATTERNS = [np.where(RNG.random((size, 3)) < 0.25, 10, 0.05) * RNG.random((size, 3)) for size in (30, 25, 20)]
PATTERNS = [pattern / pattern.sum(0) for pattern in PATTERNS]
MEANS = np.einsum("ir,jr,kr,r->ijk", *PATTERNS, np.array([1500, 600, 200]))
COUNTS = RNG.poisson(MEANS)


def spread_out(x, step):
    """The same entries, in a tensor that has `step` times as many slices along each axis."""
    listed = coo_array(x)
    return coo_array((listed.data, tuple(step * i for i in listed.coords)), tuple(step * size for size in x.shape))


@cache
def fitted():
    return tm.decompose(COUNTS, rank=3, loss="poisson")


def test_the_likelihood_finds_weak_patterns_and_keeps_the_margins():
    parts, means = fitted(), fitted().model.to_array()
    assert congruence(PATTERNS, parts.model.factors).min() > 0.93 and parts.agreement > 0.99
    np.testing.assert_allclose(means.sum((0, 1)), COUNTS.sum((0, 1)), rtol=1e-2, atol=1e-6)
    assert parts.explained_deviance == pytest.approx(
        1 - kl_div(COUNTS, means).sum() / kl_div(COUNTS, COUNTS.mean()).sum()
    )
    assert parts.error == pytest.approx(tm.metrics.rse(COUNTS, means))
    np.testing.assert_allclose(parts.shares[0], np.array([1500, 600, 200]) / 2300, atol=0.03)


def test_held_out_counts_choose_the_rank():
    assert tm.decompose(COUNTS, rank=range(1, 6), loss="poisson", starts=2).model.rank == 3


def test_gaps_are_not_zeros():
    gaps = np.random.default_rng(1).random(COUNTS.shape) < 0.4
    model = tm.decompose(np.where(gaps, np.nan, COUNTS), loss="poisson", init=fitted()).model
    assert model.to_array()[gaps].sum() == pytest.approx(MEANS[gaps].sum(), rel=0.1)


@pytest.mark.parametrize("options", [{}, {"nonnegative": (1, 2)}, {"loss": "poisson"}], ids=str)
def test_a_vast_list_gives_the_model_of_the_dense_array_in_little_memory(options):
    x = COUNTS.astype(float)
    x[3, :5] = np.nan
    dense = tm.decompose(x, rank=2, starts=2, **options)
    tracemalloc.start()
    sparse = tm.decompose(spread_out(x, 40), rank=2, starts=2, **options)  # a billion entries
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sparse.error == pytest.approx(dense.error, rel=1e-3) and peak < 10e6
    assert congruence([factor[::40] for factor in sparse.model.factors], dense.model.factors).min() > 0.999
    np.testing.assert_allclose(
        sparse.model.project(spread_out(COUNTS, 40))[::40][4:], sparse.model.factors[0][::40][4:], atol=3e-3
    )


def test_repeats_add_up_as_in_scipy():
    events = np.repeat(np.argwhere(COUNTS), COUNTS[COUNTS > 0], 0)
    x = coo_array((np.ones(len(events)), tuple(10 * events.T)), (300, 250, 200))
    model = tm.decompose(x, rank=1, loss="poisson").model
    assert model.weights[0] * np.prod([factor.sum() for factor in model.factors]) == pytest.approx(COUNTS.sum())


def test_a_saved_model_of_counts_scores_new_counts_by_their_likelihood(tmp_path):
    fitted().model.save(tmp_path / "m.npz")
    model = tm.load_model(tmp_path / "m.npz")
    assert (model.loss, model.agreement, model.nonnegative) == ("poisson", fitted().agreement, (0, 1, 2))
    np.testing.assert_allclose(model.project(COUNTS), model.factors[0], atol=2e-3)


def test_the_command_takes_a_list_of_counts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("x.tns", np.c_[np.argwhere(COUNTS) + 1, COUNTS[COUNTS > 0]], "%d")
    assert run(["decompose", "x.tns", "-o", "m.npz", "--rank", "3", "--loss", "poisson", "--starts", "2"]) == 0
    assert "of the deviance" in capsys.readouterr().err
    assert tm.load_model("m.npz").to_array().sum() == pytest.approx(COUNTS.sum())


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (COUNTS - 1, {"loss": "poisson"}, "are below 0"),
        (COUNTS, {"loss": "l1"}, "'squares' or 'poisson'"),
        (COUNTS, {"loss": "poisson", "method": "tucker"}, "no Poisson Tucker"),
        (COUNTS, {"loss": "poisson", "error": 0.1}, "for least squares"),
        (spread_out(COUNTS, 100), {"method": "tucker"}, "too large to write out, and only method='cp'"),
        (spread_out(np.where(COUNTS > 5, np.inf, COUNTS), 100), {}, "infinite"),
    ],
    ids=range(6),
)
def test_what_cannot_be_fitted_is_refused(x, options, message):
    with pytest.raises(ValueError, match=message):
        tm.decompose(x, **options)
