"""Quadratic objectives under linear rows."""
