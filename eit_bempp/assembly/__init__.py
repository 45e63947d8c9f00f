"""Layer operators on triangles, as assemblers that Bempp accepts."""
