"""Still pictures, and TIFF."""
