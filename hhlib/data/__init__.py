"""A Study: reading files, serology, and the public and built-in data sets."""
