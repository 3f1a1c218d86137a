"""The strategy with the least total squared error."""
