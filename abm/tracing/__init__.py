"""Turns the decisions of a user's classes into programs that the kernels run."""
