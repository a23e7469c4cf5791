"""Links to a screen, and tabs that survive a reload."""
