"""Errors, array types, and how kernels are compiled."""
