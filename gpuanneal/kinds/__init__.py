"""All that each kind of problem has, in a folder for each. `registry` lists them."""
