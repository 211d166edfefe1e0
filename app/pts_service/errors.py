"""The service's own errors. `pts_service.api.problems` gives each its HTTP status."""

from pts_engine.errors import PrescribeError


class NotFoundError(PrescribeError):
    """The model, version, alias, dataset or job does not exist."""


class ConflictError(PrescribeError):
    """The request is well formed, but the present state forbids it."""


class BusyError(PrescribeError):
    """Too much work is waiting already. Trying again later may work."""


class UnavailableError(PrescribeError):
    """The service or something that it needs is down or overloaded. Trying again later may work."""


class StorageError(PrescribeError):
    """Storage fails until an operator acts, as when the disk is full or a token has expired."""
