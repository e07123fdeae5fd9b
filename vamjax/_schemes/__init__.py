"""Schemes: how mechanisms land on a grid."""
