"""Chain to surface: the pipeline, its fitters and its diagnostics."""
