"""The DNS filter that runs on a device. Nothing here imports Django."""
