"""Datasets: the PhysioNet databases, folders and synthetic data."""
