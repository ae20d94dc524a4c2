"""Files and pipes, recognised by their content."""
