"""The ``knockon`` command. A command parses, calls the library and prints; what it needs, it imports when it runs."""
