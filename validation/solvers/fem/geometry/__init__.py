"""The meshes of the finite elements, built from the ``Study`` alone."""
