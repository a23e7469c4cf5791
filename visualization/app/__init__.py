"""The Solara app. ``server.serve`` starts it; importing this package loads nothing."""
