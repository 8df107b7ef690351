"""Selectors: how a plugin and its options are chosen by text."""
