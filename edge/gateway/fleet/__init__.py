"""A fleet's coordinator and its members, over their broker."""
