"""Results in the formats of other tools: pyhf workspaces and HEPData submissions."""
