"""The CUDA kernels, and the three devices that run them through the same launch code."""
