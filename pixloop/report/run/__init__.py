"""A run's report and its sections."""
