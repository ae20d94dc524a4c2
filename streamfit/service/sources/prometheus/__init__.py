"""A PromQL query as streams: its history first, and then each new step."""
