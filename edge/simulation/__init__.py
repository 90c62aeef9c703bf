"""Models of cars, batteries and houses, and generated data for them."""
