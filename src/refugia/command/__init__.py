"""The `refugia` command. `cli` reads the words and imports nothing slow; `actions` does the work."""
