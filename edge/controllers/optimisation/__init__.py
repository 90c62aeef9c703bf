"""Linear programmes, and the equations of a site that the strategies share."""
