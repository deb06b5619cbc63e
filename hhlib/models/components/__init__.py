"""The options of a model, one to a file."""
