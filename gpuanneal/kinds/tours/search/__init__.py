"""The algorithms with which `solve` searches tours. `tour_searches` chooses among them."""
