"""Faults on demand. A gateway that uses none pays nothing for them."""
