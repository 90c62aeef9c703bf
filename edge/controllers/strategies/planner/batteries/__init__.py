"""What stored energy is worth, and what batteries then do. Begin with `valuation`."""
