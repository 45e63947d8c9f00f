"""Refinement studies: of any series of results, of the boundary elements' meshes, and of the walks."""
