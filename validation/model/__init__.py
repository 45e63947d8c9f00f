"""What is to be solved and what comes back: the ``Study`` and its parts, the ``Solution``, errors and limits."""
