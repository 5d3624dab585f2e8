"""The vendors' wire formats: bytes in, facts out. Nothing here knows Django or opens a connection."""
