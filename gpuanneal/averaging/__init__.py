"""What `average` does: its plan, its measurements, their errors, and the checks of equilibration."""
