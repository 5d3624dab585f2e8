"""What devices report: its shapes, its intake, its partitions and its summaries."""
