"""The pages of antennas and codebooks."""
