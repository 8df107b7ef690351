"""A compact convolutional network."""
