"""Backups, portable copies of the pool, and changing the encryption key."""
