"""Relations that every observed row keeps, and that the fills then keep too."""
