"""Sets the environment for the test run before Django reads its settings."""
