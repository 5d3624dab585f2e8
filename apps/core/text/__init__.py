"""The one place where users' files become text, rows and trees. Nothing here imports Django."""
