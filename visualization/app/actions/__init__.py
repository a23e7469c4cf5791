"""What a user can do, a module for each part of the app. None needs a browser."""
