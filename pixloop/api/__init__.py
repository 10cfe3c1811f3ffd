"""What scripts and commands call: runs, sweeps, replays, the stepped link, and their results."""
