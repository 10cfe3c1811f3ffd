"""Commands for boards and radios."""
