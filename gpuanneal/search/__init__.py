"""The search of `solve`: rounds of annealing and recombination. It runs on the host."""
