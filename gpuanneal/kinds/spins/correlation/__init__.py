"""Counting how two replicas differ from each other, from their own past, and from site to site."""
