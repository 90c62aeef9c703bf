"""Xue's battery controllers."""
