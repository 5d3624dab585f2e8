"""Settings of the devices app."""
