"""The truths and the criteria of a validation."""
