"""From predictions to confusion matrices, metrics and their uncertainty."""
