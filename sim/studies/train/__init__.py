"""Trains the forecasting network on a site's history, and tries it on days that it has not seen."""
