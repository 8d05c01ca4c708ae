"""Persistence, on SQLite or PostgreSQL. The SQL is the same on both."""
