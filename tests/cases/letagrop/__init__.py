"""Our pages beside those of the original LETAGROP programs."""
