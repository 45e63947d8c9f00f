"""The ways to walk. Each turns a source and a range of path numbers into starts and events."""
