"""What the user is told: errors, warnings and progress."""
