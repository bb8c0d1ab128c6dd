"""One fit at fixed λs: from a request to a model, and from its certificate to a result."""
