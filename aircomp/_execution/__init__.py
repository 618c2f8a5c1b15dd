"""Where to compute it. No other package knows Ray."""
