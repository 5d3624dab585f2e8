"""The admin's home page, and the same figures as Prometheus metrics."""
