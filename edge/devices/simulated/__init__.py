"""A simulated site, as untidy as the site file says, and the adapters that put it on the broker."""
