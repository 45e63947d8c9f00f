"""The error of a user's mesh: which cells cause it, and a mesh that has less."""
