"""Smiles joined in time, their arbitrage checks and local volatility."""
