"""The grouped steps, multispin and shared Metropolis, which sweep many samples on one graph at once.

A word holds one site of a group, with a bit for each sample. The CPU and the GPU share the layout in `columns` and the
arrays in `tables`. On the CPU, a SIMD vector holds a word of each of eight columns.
"""
