"""What Home Assistant knows of the past and the future: statistics, prices and forecasts."""
