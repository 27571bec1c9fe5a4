"""The whole running controller, drivers included, against an imperfect house in simulated time."""
