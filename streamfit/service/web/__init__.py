"""What the daemon serves over HTTP: routes, metrics and the page."""
