"""Arithmetic as data: its syntax, its values and derivatives, its units, and its structure."""
