"""Device code that a Pi and a board share. It is MicroPython code, and opens no port or socket itself."""
