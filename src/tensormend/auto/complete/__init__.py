"""The default estimator. `pipeline.fit` makes a `Fitted` from held-out entries, and every route predicts with that."""
