"""Which proxy serves a request, and what is learned from how it went."""
