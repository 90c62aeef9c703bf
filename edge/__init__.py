"""Tidewatt: an energy gateway for one site.

Its modules are internal. What is kept compatible is listed in docs/architecture.md.
"""
