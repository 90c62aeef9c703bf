"""What a site and each stay have cost, and what the hardware by itself would have."""
