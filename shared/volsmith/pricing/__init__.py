"""Prices and Greeks from a surface."""
