"""Inverters, meters and batteries that describe themselves as SunSpec."""
