"""Putting parameter values into a model's files: templates, and editing in place."""
