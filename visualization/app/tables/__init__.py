"""A system's tables: uploaded, edited and downloaded."""
