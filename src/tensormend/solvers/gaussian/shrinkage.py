"""A covariance from few rows, with its eigenvalues drawn together as far as chance may have parted them."""

import numpy as np

from ...algebra.types import Array


def shrunk_covariance(covariance: Array, n_rows: float) -> Array:
    """The variances stay. The correlations get Ledoit and Wolf's quadratic-inverse shrinkage (2022).

    With c = columns / rows, an eigenvalue λ becomes λ / |1 − c + c θ|², where θ is a smoothed Stieltjes transform of
    the inverse eigenvalues at 1 / λ. Near c = 1 that fails, and linear shrinkage towards 1 takes over.
    """
    width = len(covariance)
    spreads = np.sqrt(covariance.diagonal())
    eigenvalues, vectors = np.linalg.eigh(covariance / spreads / spreads[:, None])
    eigenvalues = eigenvalues.clip(1e-12)
    aspect = (width - 1) / n_rows
    if aspect < 0.7:
        inverses = 1 / eigenvalues
        bandwidth = max(aspect, 1e-9) ** 0.7 / width**0.35
        differences = inverses[:, None] - inverses
        kernel = inverses[:, None] / (differences**2 + (bandwidth * inverses[:, None]) ** 2)
        real = (kernel * differences).mean(0)
        imaginary = (kernel * inverses[:, None] * bandwidth).mean(0)
        eigenvalues = eigenvalues / ((1 - aspect + aspect * real) ** 2 + (aspect * imaginary) ** 2)
    else:
        intensity = np.clip(aspect / max(np.mean((eigenvalues - 1) ** 2), 1e-9), 0.1, 1)
        eigenvalues = (1 - intensity) * eigenvalues + intensity
    correlation = (vectors * eigenvalues) @ vectors.T
    scales = spreads / np.sqrt(correlation.diagonal())
    return correlation * scales * scales[:, None]
