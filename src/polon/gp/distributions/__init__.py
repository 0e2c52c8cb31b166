"""The distributions of a count whose log-rate is normal."""
