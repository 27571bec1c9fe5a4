"""Questions that are answered offline: what to buy, who pays, how to charge and how to restore."""
