"""The method behind `decompose`."""
