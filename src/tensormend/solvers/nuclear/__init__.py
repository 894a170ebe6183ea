"""Fills with the least nuclear norm."""
