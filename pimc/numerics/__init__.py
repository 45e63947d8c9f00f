"""The small compiled pieces that every scheme is made of."""
