"""A warning that travels with a result."""

from pydantic import BaseModel


class Notice(BaseModel):
    """Something worth knowing that did not prevent an answer."""

    code: str
    detail: str
