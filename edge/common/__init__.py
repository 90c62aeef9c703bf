"""Types and sums that several layers share."""
