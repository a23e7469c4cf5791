"""What is drawn, a module for each part of the app."""
