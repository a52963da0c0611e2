"""The steps and the operations for spins, with a module or a folder for each.

Each has a reference in plain NumPy, which is its specification, and then the CPU's code and the kernel's binding.
"""
