"""Files of cars' stays at chargers: our own, a portal's, or ACN-Data's."""
