"""Vector arithmetic, and the quantile functions built on it."""
