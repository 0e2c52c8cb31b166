"""The user's spectra and arguments, read and checked."""
