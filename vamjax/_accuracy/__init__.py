"""The error that the grid makes, and grids that keep it small."""
