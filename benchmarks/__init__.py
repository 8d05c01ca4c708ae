"""Speed against peers and fit on real files. A benchmark is a module with a `run` function."""
