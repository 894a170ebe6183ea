"""The one error model."""
