"""From what the user asked for to the cells to run."""
