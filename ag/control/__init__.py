"""A running gateway, seen and steered from outside."""
