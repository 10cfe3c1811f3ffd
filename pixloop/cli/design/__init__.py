"""Commands for antennas, codebooks and the paper's schemes."""
