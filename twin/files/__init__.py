"""Order files, tables and tag lists, read as people save them."""
