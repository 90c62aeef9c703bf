"""Meters and batteries that answer HTTP requests with JSON."""
