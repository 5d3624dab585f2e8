"""What `demo` shows: a made-up world on loopback, and a customer who uses Outgate from outside."""
