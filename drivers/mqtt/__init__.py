"""The link to a broker, and devices whose values are topics."""
