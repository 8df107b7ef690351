"""Questions asked of results: regressions, differences, claims and outside predictions."""
