"""Models with constraints. KMC has two sets of moves for them.

"Choices" flip or exchange the bits of the variables, and keep one-hot rows by construction. "Strides" add to integer
variables directly. Each set has its own fixed-point model, and both are steered by the penalties of `penalties.py`.
"""
