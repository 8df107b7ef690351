"""Datasets: from files on disk to records and their reference beats."""
