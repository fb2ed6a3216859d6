"""IEC 61131-3 Structured Text: the PLC's end of the handshake, and in one dialect a whole project."""
