"""Numbers and dates as people spell them, in a file or in the config."""
