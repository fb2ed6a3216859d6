"""Tags, the handshake, orders and errors. Nothing here does I/O."""
