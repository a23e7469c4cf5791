"""Matplotlib figures. Each function takes result tables and returns a ``Figure``; none touches pyplot's
global state.
"""
