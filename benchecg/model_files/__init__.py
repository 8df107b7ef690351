"""The file that holds a trained model, and opens without running code from it."""
