"""The tables of a study file, and the ``loading`` that joins them."""
