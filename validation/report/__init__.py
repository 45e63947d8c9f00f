"""All that a person sees: text for the screen, ``report.html``, plots and PyVista scenes."""
