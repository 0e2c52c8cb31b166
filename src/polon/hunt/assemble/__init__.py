"""From finished fits to the frozen results."""
