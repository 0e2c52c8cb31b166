"""The bump hunt: signal shapes, the two-stage fit, scans, limits, toys and validation."""
