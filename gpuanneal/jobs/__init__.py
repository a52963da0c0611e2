"""The things that a user asks for."""
