"""The optimization core: antenna model and readers, precoders, SEBO and codebooks."""
