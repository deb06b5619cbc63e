"""Opens each kind of file, and gives its cells as a `Sheet`."""
