"""Small jobs compile nothing, and get what the compiled loops would give."""

import subprocess
import sys

import numpy as np
import pytest

import tensormend as tm
from tensormend.runtime import compiled


@pytest.mark.parametrize("method", ["halrtc", tm.methods.CPALS(2), tm.methods.Kriging(rounds=2)], ids=str)
def test_a_plain_twin_does_what_its_loop_does(method, monkeypatch):
    rng = np.random.default_rng(0)
    truth = np.einsum("ir,jr,kr->ijk", *rng.random((3, 12, 2)).cumsum(1))
    x = np.where(rng.random(truth.shape) < 0.5, np.nan, truth + rng.normal(0, 0.1, truth.shape))
    plain = tm.complete(x, method=method).data
    monkeypatch.setattr(compiled, "SMALL", 0)
    assert tm.complete(x, method=method).data == pytest.approx(plain, abs=1e-3 * truth.std())


def test_a_small_job_does_not_load_numba():
    job = (
        "x = np.sin(np.mgrid[:32, :32].sum(0) / 5); tm.complete(x, gaps=x > 0.99); tm.complete(x[0], gaps=x[0] > 0.99)"
    )
    code = f"import sys, numpy as np, tensormend as tm; {job}; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
