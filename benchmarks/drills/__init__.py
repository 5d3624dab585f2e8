"""Outgate under mixed load: killed, doubled and left running. See docs/drills.md."""
