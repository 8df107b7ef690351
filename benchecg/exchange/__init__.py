"""Folds and predictions, to and from other programs."""
