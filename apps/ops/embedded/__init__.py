"""PostgreSQL and Valkey from their Python wheels, on unix sockets in a private folder."""
