"""Noisy group testing with Belief Propagation. Only the names in `__all__` are public."""

from jgt.api import simulate
from jgt.inference.decoding import decode

__all__ = ["decode", "simulate"]
