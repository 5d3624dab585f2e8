"""Settings of the crawling app."""
