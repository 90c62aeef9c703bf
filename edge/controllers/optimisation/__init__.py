"""What the strategies share: costs, the model of a site, and its solver."""
