"""The pydantic field types that requests and results are made of."""
