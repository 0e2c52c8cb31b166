"""The search for the peaks and the structure that a spectrum has."""
