"""What is recorded for the dashboards without passing the broker."""
