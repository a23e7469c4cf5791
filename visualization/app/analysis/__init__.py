"""The questions of the Explore and Analyse pages."""
