"""`e1ag bench`: a real gateway process under load, beside its baselines."""
