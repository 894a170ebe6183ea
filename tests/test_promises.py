"""The seven promises, for every method: completion methods through `complete`, robust ones through `repair`."""

import dataclasses
import pickle
import random
import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import tensormend as tm
from tensormend.solvers.gaussian.stencil import Stencils

pytestmark = pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")

KINDS = tm.methods._by_name() | {"stencils": Stencils}  # the default's method for big pictures
CALLS = [(verb, name) for verb in ("complete", "repair") for name, kind in KINDS.items() if verb in kind.jobs]
NONNEGATIVE = ("adaptive-ntd", "ncpc")
GAPLESS = ("repair", "trrpca")  # it refuses gaps
FOR_PICTURES = ("complete", "stencils")  # it refuses more than four channels
ROUNDS = 12  # the promises hold after any number of rounds

every_call = pytest.mark.parametrize("call", CALLS, ids="-".join)
every_call_with_gaps = pytest.mark.parametrize("call", [call for call in CALLS if call != GAPLESS], ids="-".join)


def run(call, x, *, search=False, **options):
    """Call a method. It gets a small rank unless `search` is set, because a search is many fits."""
    verb, name = call
    fields = {field.name for field in dataclasses.fields(KINDS[name])}
    sizes = {"rank": 2, "budget": 2 * np.ndim(x)}
    by_name = search and call != FOR_PICTURES
    method = name if by_name else KINDS[name](**{key: size for key, size in sizes.items() if key in fields})
    if call == FOR_PICTURES and np.size(x) > 4 * np.prod(sorted(np.shape(x))[-2:]):
        options["tensorize"] = (-1, np.shape(x)[-1])
    return getattr(tm, verb)(x, method=method, **{"max_iter": ROUNDS, **options})


def sample(shape=(9, 8, 7), missing=0.25, seed=0):
    """A positive tensor of rank 2 with a little noise, and gaps for it."""
    rng = np.random.default_rng(seed)
    truth = tm.CP(weights=np.ones(2), factors=tuple(rng.uniform(0.5, 1.5, (size, 2)) for size in shape)).to_array()
    return truth * rng.normal(1, 0.01, shape), rng.random(shape) < missing


TRUTH, GAPS = sample()
HOLEY = np.where(GAPS, np.nan, TRUTH)


def allowed(call, gaps=GAPS):
    return gaps & (call != GAPLESS)


def holey(call):
    return np.where(allowed(call), np.nan, TRUTH)


@cache
def reference(call):
    return run(call, holey(call), search=True)


def assert_untouched(call, result, x, gaps):
    """Promise 1. A named robust method returns its low-rank part everywhere, so it is exempt."""
    np.testing.assert_array_equal(result.was_filled, gaps)
    if call[0] == "complete" or KINDS[call[1]].keeps_inliers:
        kept = ~gaps if call[0] == "complete" else ~gaps & ~result.outliers
        assert result.data[kept].tobytes() == np.asarray(x, result.data.dtype)[kept].tobytes()


def global_random_state():
    return pickle.dumps(np.random.get_state()), random.getstate()  # noqa: NPY002


def test_every_method_is_held_to_the_promises():
    assert {name for _, name in CALLS} == set(KINDS)
    assert {"auto", "trlrf", "trlnn", "tc-mlfm", "lr-setd", "adaptive-ntd", "trrpca", "rtrc"} <= set(KINDS)


@every_call
def test_a_name_alone_works_and_the_result_says_what_ran(call):
    result = reference(call)
    assert_untouched(call, result, TRUTH, allowed(call))
    assert isinstance(result.method, KINDS[call[1]])
    assert all(getattr(result.method, size, 1) is not None for size in ("rank", "budget"))
    assert [step.iteration for step in result.history] == list(range(1, result.iterations + 1))
    assert result.history and all(np.isfinite(step.objective) for step in result.history)


@every_call_with_gaps
def test_the_fill_beats_the_mean(call):
    filled = run(call, HOLEY, max_iter=150).data
    assert tm.metrics.rmse(TRUTH, filled, where=GAPS) < TRUTH[GAPS].std()


@every_call
def test_inputs_stay_as_they_are_and_hidden_values_do_not_matter(call):
    gaps = allowed(call)
    x = np.where(gaps, np.resize([np.inf, -1e30, 0.0, np.nan], gaps.shape), TRUTH)
    before = x.copy()
    result = run(call, x, gaps=gaps)
    np.testing.assert_array_equal(x, before)
    np.testing.assert_array_equal(gaps, allowed(call))
    assert not np.shares_memory(result.data, x)
    np.testing.assert_array_equal(result.data, run(call, holey(call)).data)


@every_call
def test_zero_is_a_value(call):
    x = np.where(np.median(TRUTH) > holey(call), 0, holey(call))
    assert_untouched(call, run(call, x), x, allowed(call))


@every_call
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(call, scale):
    x = holey(call)
    np.testing.assert_allclose(run(call, x * scale).data / scale, run(call, x).data, rtol=1e-4)


@every_call
def test_a_call_repeats_and_leaves_global_random_state_alone(call):
    first = reference(call)
    before = global_random_state()
    np.testing.assert_array_equal(run(call, holey(call), search=True).data, first.data)
    assert before == global_random_state()


@every_call
@pytest.mark.parametrize("shape", [(12, 9), (5, 4, 4, 3), (3, 3, 2, 3, 2), (8, 1, 7), (1, 12), (2, 2)], ids=str)
def test_any_order_and_axes_of_length_one(call, shape):
    truth, gaps = sample(shape, 0.15)
    gaps.flat[0], gaps.flat[-1] = False, True
    gaps = allowed(call, gaps)
    result = run(call, truth, gaps=gaps, search=truth.size < 60)
    assert_untouched(call, result, truth, gaps)
    assert result.data.shape == shape and np.isfinite(result.data).all()
    if result.model is not None:
        assert result.model.to_array().shape == shape


@pytest.mark.parametrize("verb", ["complete", "repair"])
def test_the_default_takes_a_vector(verb):
    truth = np.sin(np.arange(80) / 8)
    gaps = np.arange(80) % 7 == 3
    np.testing.assert_allclose(getattr(tm, verb)(truth, gaps=gaps).data, truth, atol=0.05)


@every_call
@pytest.mark.parametrize("value", [0.0, 7.0])
def test_constant_data_stays_constant(call, value):
    result = run(call, np.where(allowed(call), np.nan, value), search=True, max_iter=None)
    np.testing.assert_allclose(result.data, value, rtol=0.02)


@every_call
def test_integers_and_read_only_fortran_arrays(call):
    whole = np.round(TRUTH * 20).astype(np.uint8)
    awkward = np.asfortranarray(whole)
    awkward.flags.writeable = False
    gaps = allowed(call)
    result, plain = run(call, awkward, gaps=np.asfortranarray(gaps)), run(call, whole.astype(np.float32), gaps=gaps)
    assert result.data.dtype == plain.data.dtype == np.float32
    assert_untouched(call, result, whole, gaps)
    np.testing.assert_array_equal(result.data, plain.data)


@every_call_with_gaps
def test_an_empty_slice_gets_a_sensible_fill_and_a_warning(call):
    # The method for pictures bridges rows and columns by itself, so it gets an empty channel.
    x, empty = (HOLEY[:, :4].copy(), 2) if call == FOR_PICTURES else (HOLEY.copy(), 5)
    x[:, empty] = np.nan
    with pytest.warns(tm.TensormendWarning) as caught:
        filled = run(call, x, ordered=(), max_iter=150).data[:, empty]
    assert any(f"slice {empty} of axis 1" in str(warning.message) for warning in caught)
    assert filled.min() > 0 and abs(filled.mean() / TRUTH.mean() - 1) < 0.25


@every_call
def test_not_converging_warns(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = run(call, holey(call), max_iter=1, tol=0)
    assert np.isfinite(result.data).all()
    assert any("converge" in str(warning.message) for warning in caught) == (not result.converged)
    assert not result.converged or call[1] in ("auto", "interpolation")  # these two may finish in one step


@every_call
def test_a_callback_or_the_clock_stops_a_run(call):
    steps = []
    result = run(call, holey(call), tol=0, callback=lambda step: steps.append(step) or True)
    assert tuple(steps) == result.history and result.iterations == 1
    assert np.isfinite(run(call, holey(call), search=True, time_limit=0).data).all()


@every_call
def test_nothing_outside_the_domain_is_used_or_filled(call):
    domain = np.ones(TRUTH.shape, bool)
    domain[:3, :2] = False
    result = run(call, np.where(domain, holey(call), 1e6), domain=domain)
    np.testing.assert_array_equal(result.was_filled, allowed(call) & domain)
    np.testing.assert_array_equal(result.data[domain], run(call, holey(call), domain=domain).data[domain])
    assert np.isfinite(result.data[domain]).all()


BAD_INPUT = {
    "nothing is observed": (np.full((4, 5, 6), np.nan), {}),
    "infinite": (np.where(TRUTH.max() == TRUTH, np.inf, TRUTH), {"gaps": TRUTH.min() == TRUTH}),
    "shape": (TRUTH, {"gaps": np.zeros((3, 3), bool)}),
    r"2\*\*53": (np.full(GAPS.shape, 2**53 + 1), {"gaps": GAPS}),
}


@every_call
def test_bad_input_is_refused_with_its_cause(call):
    for cause, (x, options) in BAD_INPUT.items():
        with pytest.raises(ValueError, match=cause):
            run(call, x, **options)


def test_the_method_that_takes_no_gaps_names_the_one_that_does():
    with pytest.raises(ValueError, match="rtrc"):
        run(GAPLESS, HOLEY)


@pytest.mark.parametrize("name", NONNEGATIVE)
def test_a_nonnegative_method_refuses_a_negative_value(name):
    with pytest.raises(ValueError, match="negative"):
        tm.complete(HOLEY - np.nanmedian(HOLEY), method=name)


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if hasattr(kind, "rank")])
def test_a_rank_is_checked(name):
    for rank in (0, -1, 2.5, "3", True):
        with pytest.raises(ValueError, match="rank"):
            KINDS[name](rank=rank)
    # A rank too large for memory is refused, unless the method can cut it down to the size of the data.
    try:
        result = tm.complete(HOLEY, method=KINDS[name](rank=10**7), max_iter=2)
    except ValueError as error:
        assert "rank" in str(error)
    else:
        assert np.isfinite(result.data).all()


@st.composite
def holey_arrays(draw):
    """Any small nonnegative array, with any gaps that leave something observed."""
    shape = draw(arrays.array_shapes(min_dims=2, max_dims=4, max_side=5))
    dtype = draw(st.sampled_from([np.float32, np.float64]))
    x = draw(arrays.arrays(dtype, shape, elements=st.floats(0, 2**20, width=32, allow_subnormal=False)))
    gaps = draw(arrays.arrays(bool, shape))
    gaps.flat[draw(st.integers(0, gaps.size - 1))] = False
    return x, gaps


@every_call
@settings(max_examples=15, derandomize=True, database=None, deadline=None)
@given(holey_arrays())
def test_any_array_comes_back_whole_and_within_its_bounds(call, case):
    x, gaps = case[0], allowed(call, case[1])
    result = run(call, x, gaps=gaps, bounds=(0, 2**20))
    assert_untouched(call, result, x, gaps)
    assert result.data.dtype == x.dtype
    assert ((result.data >= 0) & (result.data <= 2**20)).all()


LOW_RANK = ("ring", "tucker", "cp", "matrix", "nuclear", "robust")


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.__module__.split(".")[2] in LOW_RANK])
def test_a_low_rank_method_takes_more_than_one_round_on_data_with_no_gaps(name):
    """A fill that cannot move says nothing of the model behind it."""
    verb = "complete" if "complete" in KINDS[name].jobs else "repair"
    assert run((verb, name), TRUTH, max_iter=2).iterations == 2
