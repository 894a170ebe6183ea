"""The changes of `repair` as rows that a person can review, and the way back from such rows to the entries."""
