"""Running cells: features, folds and results."""
