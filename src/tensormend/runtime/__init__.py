"""The machine: threads, compilation, memory, optional libraries and progress."""
