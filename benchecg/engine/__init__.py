"""Plans a grid of cells and runs it."""
