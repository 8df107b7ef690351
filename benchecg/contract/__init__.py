"""What plugins and the harness agree on: the hooks, and the values that pass through them."""
