"""The bodies of replies."""

from datetime import UTC, datetime
from typing import Literal, Self

from pydantic import BaseModel, Field

from dspg.notice import Notice
from dspg.result import Edge, HistoryEntry
from dspg_jobs.records import JobError, JobRecord, Status


def moment(milliseconds: int) -> datetime:
    return datetime.fromtimestamp(milliseconds / 1000, UTC)


class JobProgress(BaseModel):
    """The latest iteration. `gap` and `primal_objective` are the latest that were evaluated."""

    iteration: int
    gap: float | None = None
    primal_objective: float | None = None
    dual_objective: float | None = None
    seconds: float
    fraction: float = Field(description="From 0 to 1: how far the gap has come towards the tolerance.")
    selecting: bool = Field(default=False, description="λ is being chosen. `fraction` then covers all the solves.")


class JobSize(BaseModel):
    variables: int
    tasks: int


class Job(BaseModel):
    id: str
    status: Status = Field(description="`completed` says that there is a result; `termination` says how good it is.")
    label: str | None
    size: JobSize
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    expires_at: datetime | None = Field(description="When the job and its result go. Null until it ends.")
    attempt: int = Field(description="How often a worker has started it.")
    queue_position: int | None = Field(description="1 is next. Short and long jobs queue apart.")
    progress: JobProgress | None
    termination: str | None
    error: JobError | None

    @classmethod
    def of(cls, record: JobRecord) -> Self:
        fields = vars(record) | {"progress": record.overall_progress}
        for name in ("created_at", "started_at", "finished_at", "expires_at"):
            fields[name] = fields[name] and moment(fields[name])
        return cls.model_validate(fields | {"size": {"variables": record.variables, "tasks": record.tasks}})


class JobPage(BaseModel):
    jobs: list[Job]
    next: str | None = Field(description="The `cursor` of the next page, or null on the last.")


class History(BaseModel):
    history: list[HistoryEntry]


class EdgePage(BaseModel):
    total: int = Field(description="How many edges match, on all pages.")
    edges: list[Edge]


class Heatmap(BaseModel):
    row: int = Field(description="Where the window starts, after being moved to fit inside the matrix.")
    column: int
    step: int = Field(description="How many variables share a cell, along each side.")
    rows: list[int] = Field(description="The variable of each of the window's rows, by index.")
    columns: list[int]
    entries: list[list[int | float]] = Field(
        description="For each cell with an edge, its strongest: [place in `rows`, place in `columns`, value]."
    )
    largest: float = Field(description="The size of the strongest edge of the whole task, for a colour scale.")


class Estimate(JobSize):
    terms: int = Field(description="Regularizers and constraints.")
    memory_bytes: int


class Validation(BaseModel):
    """The request would be accepted."""

    valid: Literal[True]
    size: Estimate
    warnings: list[Notice]


class Dataset(BaseModel):
    id: str
    rows: int
    columns: int
    variables: list[str] | None = Field(description="The numeric columns' names, if the file has a header.")
    labels: list[str] = Field(description="The columns that were set aside. Each can be a `task_column`.")
    missing: int = Field(description="How many values are missing.")
    symmetric: bool = Field(description="Whether it looks like a covariance rather than observations.")
    preview: list[list[float | None]] = Field(description="The first 5 rows of the first 50 numeric columns.")
    warnings: list[Notice]
    created_at: datetime
    expires_at: datetime = Field(description="Each request that uses the dataset puts this off.")


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(Health):
    workers: int
    slots: int = Field(description="Processes that are warmed up and can solve.")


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
