"""Training a policy, and scoring it beside CDL."""
