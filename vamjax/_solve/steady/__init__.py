"""Steady states, found directly."""
