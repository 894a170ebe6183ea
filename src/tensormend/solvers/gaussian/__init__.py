"""Gaussian models that learn their covariance."""
