"""Input files: the manifests that list them, their bytes, and the branches in those."""
