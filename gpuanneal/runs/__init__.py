"""A job under way: where it runs, how far it has come, and keeping that in a file."""
