"""Trained models, and their use on recordings that have no labels."""
