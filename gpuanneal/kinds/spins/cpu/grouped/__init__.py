"""The grouped steps on the CPU. A vector holds a word of each of eight columns."""
