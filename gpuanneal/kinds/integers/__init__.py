"""Models with constraints, searched as whole numbers in place of bits."""
