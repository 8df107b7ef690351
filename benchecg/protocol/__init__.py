"""Protocols: which beats are scored, under which labels, in which folds."""
