"""The replies of the health checks."""

from typing import Literal

from pydantic import BaseModel, Field


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(Health):
    workers: int
    slots: int = Field(description="Processes that are warmed up and can solve.")
