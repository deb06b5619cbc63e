"""`Study`, and the words that name its columns and values.

`reading/` holds the way from a user's file to a study. It uses the files beside it, and they do not
use it. Nothing here knows of models.
"""
