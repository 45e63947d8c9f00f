"""``report.html``: one file that works offline, with the verdict first."""
