"""The database backend: Django's own, with a cheaper test of a kept connection."""
