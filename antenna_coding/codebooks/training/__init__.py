"""Codebook training."""
