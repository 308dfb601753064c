"""The search for a mispriced pocket: a rule on one or two features that nobody named."""
