"""A study: what is to be solved, in SI units (``model``), and how it is read from a file (``loading``)."""
