"""A lab's files: reading tables, writing worklists, running campaigns."""
