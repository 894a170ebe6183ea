import json
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tensormend as tm
from tensormend.models.tensorization import Reshaping, visual_layout

STORED = Path(__file__).parent / "model_files"
KINDS = ["tensor-ring", "tucker", "cp"]
LAYOUTS = {"plain": None, "reshape": Reshaping((6, 10), (3, 4, 5)), "visual": visual_layout((7, 6, 3), (0, 1))}


def make_model(kind, layout=None, dtype=np.float64):
    shape, rng = layout.inner if layout else (3, 4, 5), np.random.default_rng(0)

    def draw(*size):
        return rng.integers(-3, 4, size).astype(dtype)

    ranks = [2 + axis % 2 for axis in range(len(shape))]
    if kind == "tensor-ring":
        model = tm.TensorRing(factors=tuple(draw(ranks[n - 1], size, ranks[n]) for n, size in enumerate(shape)))
    elif kind == "tucker":
        model = tm.Tucker(core=draw(*ranks), factors=tuple(map(draw, shape, ranks)))
    else:
        model = tm.CP(weights=np.array([4, 2], dtype), factors=tuple(draw(size, 2) for size in shape))
    return replace(model, _layout=layout)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_model_comes_back_exactly(tmp_path, kind, layout, dtype):
    model = make_model(kind, LAYOUTS[layout], dtype)
    model.save(tmp_path / "model")
    loaded = tm.load_model(tmp_path / "model")
    assert (type(loaded), loaded.shape, loaded.rank) == (type(model), model.shape, model.rank)
    np.testing.assert_array_equal(loaded.to_array(), model.to_array(), strict=True)
    assert loaded.at(np.array(model.shape) - 1) == model.to_array().flat[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


@pytest.mark.parametrize(("kind", "layout"), list(zip(KINDS, ["visual", "reshape", "plain"], strict=True)))
def test_files_of_version_1_open(kind, layout):
    """These files were written once, and are never made again."""
    values = tm.load_model(STORED / f"v1-{kind}-{layout}.npz").to_array()
    np.testing.assert_array_equal(values, np.load(STORED / f"v1-{kind}-{layout}-values.npy"))


def test_only_what_version_1_cannot_hold_is_saved_as_version_2(tmp_path):
    train = tm.TensorTrain(factors=(np.arange(8.0).reshape(1, 4, 2), np.ones((2, 5, 1))))
    for model, version in (make_model("cp"), 1), (make_model("cp", dtype=np.complex64), 2), (train, 2):
        model.save(tmp_path / "m.npz")
        with np.load(tmp_path / "m.npz") as file:
            assert file["version"] == version
        loaded = tm.load_model(tmp_path / "m.npz")
        assert type(loaded) is type(model)
        np.testing.assert_array_equal(loaded.to_array(), model.to_array(), strict=True)


def test_the_visual_layout_can_be_read_as_the_docs_describe_it():
    with np.load(STORED / "v1-tensor-ring-visual.npz") as file:
        layout = json.loads(str(file["layout"]))
        factors = [file[f"factor_{mode}"] for mode in range(len(layout["modes"]))]
    for index, value in np.ndenumerate(np.load(STORED / "v1-tensor-ring-visual-values.npy")):
        product = np.eye(len(factors[0]))
        for factor, mode in zip(factors, layout["modes"], strict=True):
            inner = 0
            for axis, place in mode:
                bases = layout["digits"][axis]
                inner = inner * bases[place] + index[axis] // math.prod(bases[:place]) % bases[place]
            product = product @ factor[:, inner]
        assert np.trace(product) == value


@pytest.mark.filterwarnings("ignore::tensormend.TensormendWarning")
def test_a_fitted_model_is_saved_in_the_units_and_shape_of_its_data(tmp_path):
    x = 1000 * np.random.default_rng(0).random((6, 10))
    x[2, 3] = np.nan
    model = tm.complete(x, method=tm.methods.TRLRF(rank=2), tensorize=(3, 4, 5), max_iter=5).model
    model.save(tmp_path / "model.npz")
    loaded = tm.load_model(tmp_path / "model.npz").to_array()
    np.testing.assert_array_equal(loaded, model.to_array())
    assert loaded.shape == x.shape
    assert 100 < loaded.mean() < 1000


@pytest.mark.parametrize("kind", KINDS)
def test_tensorly_gives_the_same_tensor_from_a_copy(kind):
    model = make_model(kind)
    converted = model.to_tensorly()
    np.testing.assert_allclose(converted.to_tensor(), model.to_array())
    assert not np.shares_memory(converted.factors[0], model.factors[0])


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    path = tmp_path / "model.npz"
    make_model("cp").save(path)

    def interrupted(file, **arrays):
        file.write(b"PK")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        make_model("tucker").save(path)
    assert isinstance(tm.load_model(path), tm.CP)
    assert list(tmp_path.iterdir()) == [path]


def test_an_absent_folder_is_reported_under_the_given_name(tmp_path):
    with pytest.raises(FileNotFoundError, match=re.escape("model.npz")):
        make_model("cp").save(tmp_path / "absent" / "model.npz")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": None}, "not a tensormend model"),
        ({"version": 3, "kind": "unheard-of"}, "version 3 .* upgrade"),
        ({"version": "1"}, "no valid format version"),
        ({"kind": "unheard-of"}, "misnames 'unheard-of'"),
        ({"core": None}, "lacks or misnames 'core'"),
        ({"factor_1": None}, "lacks or misnames 'factor_1'"),
        ({"factor_2": None}, "ranks of its arrays"),
        ({"factor_0": np.ones(3)}, "number of axes"),
        ({"core": np.full((2, 3, 2), np.nan)}, "finite numbers"),
        ({"core": np.array([{}])}, "damaged.*[Pp]ickle"),
        ({"layout": "{"}, "damaged"),
        ({"layout": json.dumps({"kind": "reshape", "outer": [61], "inner": [3, 4, 5]})}, "does not hold"),
        ({"layout": json.dumps({"kind": "reshape", "outer": [60], "inner": [5, 4, 3]})}, "does not fit"),
        ({"layout": json.dumps({"kind": "visual", "outer": [3], "digits": [[3]], "modes": [[[1, 0]]]})}, "not hold"),
    ],
)
def test_wrong_contents_are_named(tmp_path, changes, message):
    path = tmp_path / "model.npz"
    make_model("tucker").save(path)
    with np.load(path) as file:
        arrays = {**file, **changes}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(ValueError, match=message):
        tm.load_model(path)


def test_a_cut_or_spoiled_file_is_never_a_different_model(tmp_path):
    path, model = tmp_path / "model.npz", make_model("tucker", LAYOUTS["reshape"])
    model.save(path)
    whole = path.read_bytes()
    for place in range(0, len(whole), 23):
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match=r"damaged|not a tensormend model"):
            tm.load_model(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            loaded = tm.load_model(path)
        except ValueError:
            continue
        np.testing.assert_array_equal(loaded.to_array(), model.to_array(), strict=True)
