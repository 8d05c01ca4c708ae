"""Immutable market values: quotes, chains, rates, dividends and clocks."""
