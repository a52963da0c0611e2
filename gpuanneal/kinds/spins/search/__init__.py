"""The algorithms with which `solve` searches spins. `spin_searches` chooses among them."""
