"""PricingService: prices and local vols from a cache of surfaces."""
