"""Argument checks, seeds, threads, progress, safe writes and index arrays: no econometrics."""
