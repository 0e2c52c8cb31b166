"""Real data that ships with polon."""

from polon.datasets._atlas import atlas_diphoton
from polon.datasets._atlas_2020 import atlas_diphoton_2020

__all__ = ["atlas_diphoton", "atlas_diphoton_2020"]
