"""The solvers: one ``interface``, one ``registry``, and a module or folder for each. Only these know a solver's API."""
