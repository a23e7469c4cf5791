"""Matplotlib figures. Each function takes result tables and returns a ``Figure``, without touching pyplot."""
