"""Reading tables as people save them, a block of rows at a time."""
