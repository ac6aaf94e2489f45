"""One source with many networks: it is read and parsed once, and each network orders its own rows."""
