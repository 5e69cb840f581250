"""The `dahdi` driver: E1 cards through the DAHDI kernel modules."""
