"""The error model: what held-out entries say of the error in each gap, and of how the errors vary together."""
