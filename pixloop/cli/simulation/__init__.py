"""Commands that run links and show their results."""
