"""Checking schemes against exact solutions, and the paper's claims against the schemes."""
