"""Other programs' finite element models: EIDORS' and pyEIT's."""
