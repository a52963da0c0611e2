"""From measurements to averages with error bars, and whether to believe them."""
