"""Stubs generated from `protos/volsmith/v1` at build time."""
