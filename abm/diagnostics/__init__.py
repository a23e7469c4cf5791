"""Which options can matter, and what a result must warn of."""
