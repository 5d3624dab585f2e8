"""Settings of the rotator app."""
