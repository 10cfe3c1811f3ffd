"""Readers for what field solvers, network analysers and MATLAB export."""
