"""Other programs' results, read so that they can be judged."""
