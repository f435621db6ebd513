"""Points, samplers and payoffs put together: a range of points to moments."""
