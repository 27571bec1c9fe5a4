"""What to buy: PV and battery sizes by net present value."""
