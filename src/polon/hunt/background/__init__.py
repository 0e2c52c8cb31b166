"""Stage one: the smoothness of the background, its structure, and the peaks on it."""
