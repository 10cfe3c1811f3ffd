"""Pilots, estimators, the per-slot decision, board drivers and radios."""
