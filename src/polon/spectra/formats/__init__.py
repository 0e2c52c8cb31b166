"""One reader for each file format. ``files`` tells which one a file needs."""
