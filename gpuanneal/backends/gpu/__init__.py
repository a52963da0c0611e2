"""The CUDA kernels, and the two devices that run them through the same launch code."""
