"""Errors, threads and compiling, batches, places on disk and safe writing. No epidemiology."""
