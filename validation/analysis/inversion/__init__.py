"""From measurements back to the body: one linear step to an image, and a fit of a few parameters."""
