"""The rules of docs/architecture.md, and the names that programs rely on."""

import ast
import inspect
import pickle
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest

import tensormend as tm

ROOT = Path(tm.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
}
SHARED = "method gaps observed domain ordered bounds tensorize seed max_iter tol time_limit progress callback"
RELEASED = {
    "complete": f"{SHARED} uncertainty memory",
    "repair": f"{SHARED} sensitivity memory",
    "separate": f"{SHARED} sensitivity time_axis",
    "evaluate": "methods gaps observed domain ordered seed time_limit progress",
}


def imported(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for name in node.names:
                yield next(one for one in (f"{source}.{name.name}", source, f"{source}.__init__") if one in TREES)


def test_no_import_goes_in_a_circle_not_even_a_late_one():
    order = list(TopologicalSorter({module: set(imported(module)) for module in TREES}).static_order())
    assert len(order) == len(TREES)


def test_the_import_loads_numpy_alone():
    code = "import sys, tensormend; print(*{'scipy', 'numba', 'sklearn', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout == "\n"


@pytest.mark.parametrize("verb", RELEASED)
def test_released_keywords_stay(verb):
    assert set(RELEASED[verb].split()) <= set(inspect.signature(getattr(tm, verb)).parameters)


def test_a_result_pickles_with_its_draws():
    x = np.sin(np.arange(300) / 7) + np.random.default_rng(0).normal(0, 0.1, 300)
    result = tm.complete(x, gaps=np.arange(300) % 9 == 4, uncertainty=True)
    again = pickle.loads(pickle.dumps(result))
    assert np.array_equal(next(again.draws(1)), next(result.draws(1)))
    assert str(again.method) == str(result.method)
