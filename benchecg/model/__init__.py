"""Everything that is fitted on a training fold."""
