"""What every stage shares: the plugin contract, selectors, files and the cache."""
