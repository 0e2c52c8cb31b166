"""Tables of bins or of events, from any source, and the role of each of their columns."""
