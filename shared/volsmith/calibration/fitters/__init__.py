"""The procedures that fit a model to implied vols."""
