"""What clients and proxies say on the wire. Nothing here imports Django."""
