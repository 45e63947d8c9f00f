"""The subcommands, one module each, and the ``options`` and ``console`` that they share."""
