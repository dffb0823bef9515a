"""Which sample goes into which pool."""
