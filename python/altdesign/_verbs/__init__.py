"""The calls that users make on a problem, and what those return."""
