"""Links move blocks of tags over a protocol, and know no cell."""
