"""Interactive pages that show a surface."""
