"""What the client raises, beside the library's own InvalidProblem and NoSolution."""


class ServiceError(Exception):
    """The service refused a request. `str()` gives its message."""

    def __init__(self, detail: str, status: int | None = None, code: str | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.status = status
        self.code = code


class ServiceUnreachable(ServiceError):
    """No answer came, even after retries."""


class JobFailed(ServiceError):
    """The job ended without a result, for a reason other than its problem. `code` is its error's, or `cancelled`."""
