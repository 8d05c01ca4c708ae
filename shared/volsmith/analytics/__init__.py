"""The numbers by which a desk describes a surface."""
