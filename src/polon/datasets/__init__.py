"""Real data that ships with polon."""

from polon.datasets._atlas import atlas_diphoton

__all__ = ["atlas_diphoton"]
