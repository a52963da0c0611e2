"""What the CPU and the GPU share for the grouped steps: the layout with a bit for each sample, and its tables."""
