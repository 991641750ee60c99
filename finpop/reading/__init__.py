"""A file becomes a table, a codebook and notes."""
