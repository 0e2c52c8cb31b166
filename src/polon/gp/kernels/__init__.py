"""Covariance functions of the log-rate, and how they combine."""
