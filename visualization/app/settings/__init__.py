"""The controls of a case: which there are, what they are called, and what moving one does."""
