"""The models that a stream can have: one module a model, and the list of them."""
