"""Tells people of alerts, through the services that `[[notify]]` names."""
