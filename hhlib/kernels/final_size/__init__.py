"""The exact chance of who in a household is infected in the end."""
