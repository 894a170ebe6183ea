"""Fills for stacks of maps and pictures: along their motion, and within their coasts."""
