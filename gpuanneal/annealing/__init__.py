"""What `anneal` does between launches, and how its records become a result."""
