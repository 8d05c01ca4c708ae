"""What every server needs: settings, access, limits, health, telemetry and a life cycle."""
