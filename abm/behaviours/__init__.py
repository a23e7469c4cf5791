"""Rules that speak for all banks at once."""
