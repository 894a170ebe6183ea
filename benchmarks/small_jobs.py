"""What the default costs where there is little to do, beside the tool that a user would otherwise take.

python benchmarks/small_jobs.py DATA
"""

import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from measure import header, row, timed
from PIL import Image
from skimage.restoration import inpaint_biharmonic
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import tensormend as tm

FIRST_CALL = "import numpy as n, tensormend as t; x = n.sin(n.mgrid[:32, :32].sum(0) / 5); t.complete(x, gaps=x > 0.99)"


def first_calls() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as cache:
        call = partial(subprocess.run, [sys.executable, "-c", FIRST_CALL], check=True, capture_output=True)
        call = partial(call, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        return timed(call)[0], timed(call, 3)[0]


def main(folder: Path) -> None:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    table = np.load(folder / "tables/beijing-air-2014.npz")["data"][:6, ..., 0].reshape(6, -1).T[:200]
    table = np.where(rng.random(table.shape) < 0.1, np.nan, table)
    photo = np.asarray(Image.open(folder / "images/peppers.png"), np.float32)
    down, across = np.mgrid[:256, :256]
    scratches = (abs(down + across - 200) < 2) | (abs(across - down / 4 - 90) < 1.5)
    matrix = np.outer(*rng.uniform(1, 2, (2, 9))) + rng.normal(0, 0.01, (9, 9))
    tensor = np.einsum("ir,jr,kr->ijk", *(rng.random((size, 2)) for size in (8, 6, 5)))
    races = {
        "a table of 200×6": (partial(tm.complete, table), "IterativeImputer", IterativeImputer().fit_transform, table),
        "two scratches on a 256×256 photo": (
            partial(tm.complete, photo, gaps=scratches[..., None]),
            "scikit-image",
            partial(inpaint_biharmonic, mask=scratches, channel_axis=2),
            photo,
        ),
    }
    header(["job", "seconds", "peer", "its seconds", "ratio"])
    for name, (ours, peer, theirs, x) in races.items():
        own, other = timed(ours, 5)[0], timed(partial(theirs, x), 5)[0]
        row(name, f"{own:.3f}", peer, f"{other:.3f}", f"{own / other:.1f}")
    cold, warm = first_calls()
    row(
        "a new process with a 32×32 array, after an install",
        f"{cold:.2f}",
        "a later one",
        f"{warm:.2f}",
        f"{cold / warm:.1f}",
    )
    for name, job in {
        "one gap in 81 entries": partial(tm.complete, matrix, gaps=np.arange(81).reshape(9, 9) == 40),
        "`evaluate` on 240 entries": partial(tm.evaluate, tensor),
    }.items():
        row(name, f"{timed(job, 3)[0]:.2f}", "", "", "")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
