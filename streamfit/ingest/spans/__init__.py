"""OpenTelemetry spans as arrivals with service times."""
