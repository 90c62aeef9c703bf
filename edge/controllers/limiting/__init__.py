"""From the plan to commands that the wiring and each device can bear."""
