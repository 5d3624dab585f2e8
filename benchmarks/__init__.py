"""Each module here is a benchmark, whose `run()` yields figures. `kit` holds what they share."""
