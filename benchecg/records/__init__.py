"""A loaded record, made ready for plugins."""
