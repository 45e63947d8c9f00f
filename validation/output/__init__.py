"""What a run leaves behind: the table on screen, ``result.json``, CSV and ``.vtu`` files, and pictures."""
