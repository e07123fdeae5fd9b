"""Reading measured size distributions, and logs, from files."""
