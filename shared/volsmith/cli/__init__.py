"""The `volsmith` command."""
