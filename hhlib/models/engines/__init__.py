"""The forms of likelihood, one to a file."""
