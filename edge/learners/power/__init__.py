"""Forecasts of solar output, building load and charging load."""
