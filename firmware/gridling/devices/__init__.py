"""How a board reaches its devices."""
