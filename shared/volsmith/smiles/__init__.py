"""Smile models, one to a module, behind one protocol."""
