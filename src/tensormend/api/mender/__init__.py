"""Fit once: the verb, the mender that it makes, and the mender's file."""
