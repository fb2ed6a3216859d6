"""Equipment that does not know the handshake, on any protocol."""
