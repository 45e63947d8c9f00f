"""Triangle surfaces: reading, mending, cutting in electrodes, and grading."""
