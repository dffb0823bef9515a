"""The experiments that a config can name."""
