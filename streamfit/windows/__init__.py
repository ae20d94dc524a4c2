"""The recent samples of a stream, in the forms that the window fits read."""
