"""Settings of the providers app."""
