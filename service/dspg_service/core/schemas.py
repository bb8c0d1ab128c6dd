"""What the replies of every resource share: times, and the body of a refusal."""

from datetime import UTC, datetime

from pydantic import BaseModel, Field


def moment(milliseconds: int) -> datetime:
    return datetime.fromtimestamp(milliseconds / 1000, UTC)


class FieldFault(BaseModel):
    field: str
    detail: str


class ProblemDetails(BaseModel):
    """A refusal, as in RFC 9457."""

    type: str
    title: str
    status: int
    code: str = Field(description="A stable name for the kind of refusal.")
    detail: str = Field(description="The cause and the remedy.")
    errors: list[FieldFault] = []
