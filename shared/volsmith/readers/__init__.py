"""Users' files to chains, rate curves and dividend schedules."""
