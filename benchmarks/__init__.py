"""Speed against peers and fit on real files. Each module but `harness` has a `run` function."""
