"""The published results, which ship with benchecg so that a run can be set beside them."""
