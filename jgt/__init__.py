"""Noisy group testing with Belief Propagation."""
