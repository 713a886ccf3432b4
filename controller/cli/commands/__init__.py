"""One module for each command or close family. Each has `register(app)`, and an `ORDER` for the help page."""
