"""Users' files and typed text: bounded reads, decoding, and writes that destroy nothing."""
