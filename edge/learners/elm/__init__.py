"""Extreme learning machines, which follow river's interface."""
