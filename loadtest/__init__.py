"""Open-loop load tests of the services against SLOs: `python -m loadtest`."""
