"""What every study runs on: shards, workers, stored results and statistics."""
