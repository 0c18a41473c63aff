"""Playing markets: the engine, the agents in its seats, and the metrics."""
