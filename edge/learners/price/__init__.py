"""Forecasts of market prices, and whether a price is unusual."""
