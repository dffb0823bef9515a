"""Schemes choose each stage's pools from earlier results, and never see the truth."""
