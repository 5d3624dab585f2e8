"""What a worker does with tasks: claim them, fetch or parse them, and store what came of it."""
