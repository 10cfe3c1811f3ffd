"""Benchmarks. Each module has `measure(quick)`, which yields its measurements."""
