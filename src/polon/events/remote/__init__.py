"""Files on servers: reading parts of them, and downloading them whole."""
