"""Tables of runs: read from whatever users have, and written so that text stays text."""
