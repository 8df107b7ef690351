"""The processes that run tasks, here or on a cluster."""
