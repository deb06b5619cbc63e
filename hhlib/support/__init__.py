"""Errors, cautions, compiling, batches, safe writing and formatting. No epidemiology."""
