"""The way from a user's file to a `Study`."""
