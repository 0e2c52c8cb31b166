"""Rows of the summary that several kinds of result share, as (label, text) pairs."""
