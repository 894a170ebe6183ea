"""What the data is, and the transforms that follow."""
