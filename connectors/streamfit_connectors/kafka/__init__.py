"""A consumer group whose state moves with its partitions, a publisher and a sender."""
