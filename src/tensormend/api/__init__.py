"""The verbs, and the preparation and the assembly that they share."""
