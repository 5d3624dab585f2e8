"""Settings of the blocklist app."""
