"""One question per module, each answered by the one cascade engine."""
