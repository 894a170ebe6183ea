"""scikit-learn's boosted trees, which are imported only when they are needed."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ...algebra.types import Array


@cache
def _library() -> tuple[Any, Any]:
    from sklearn.ensemble import HistGradientBoostingRegressor

    return HistGradientBoostingRegressor, ThreadpoolController().select(user_api="openmp")


def boosted(
    features: Array, targets: Array, trees: int, seed: int, weights: Array | None = None, **options: Any
) -> Callable[[Array], Array]:
    """The fitted function.

    It runs on one thread, so that several can run side by side, and give the same on any machine.
    """
    regressor, openmp = _library()
    used = ~np.isnan(features).all(0)
    leaf = int(np.clip(len(targets) // 100, 2, 30))
    options = {
        "learning_rate": min(1, 10 / trees),
        "min_samples_leaf": leaf,
        "max_features": 0.5 if used.sum() > 6 else 1.0,
    } | options
    model = regressor(max_iter=trees, early_stopping=False, random_state=seed % 2**32, **options)
    # Single precision, so that a change of units leaves every split where it was.
    with openmp.limit(limits=1):
        model.fit(features[:, used].astype(np.float32), targets.astype(np.float32), weights)

    def predict(rows: Array) -> Array:
        with openmp.limit(limits=1):
            return np.asarray(model.predict(rows[:, used].astype(np.float32)))

    return predict
