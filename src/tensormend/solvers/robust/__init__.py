"""Low rank plus sparse errors."""
