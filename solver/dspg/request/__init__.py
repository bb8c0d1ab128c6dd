"""The request: its pydantic models, and the checks that need no computation."""
