"""Codebooks as other tools' tables, in and out."""
