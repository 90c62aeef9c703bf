"""What the drivers share whose devices the site file describes field by field."""
