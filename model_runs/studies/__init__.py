"""The five papers as studies that run, and judge their findings."""
