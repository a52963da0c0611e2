"""The travelling salesman problem, and other routes."""
