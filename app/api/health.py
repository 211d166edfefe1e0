from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel
from sqlalchemy.exc import SQLAlchemyError

from app.api.dependencies import Wired
from app.errors import UnavailableError

router = APIRouter(prefix="/health", tags=["operations"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/live")
async def live() -> Health:
    """The process answers."""
    return Health()


@router.get("/ready")
def ready(services: Wired) -> Health:
    """The registry can be read."""
    try:
        services.models.page(limit=1, offset=0)
    except SQLAlchemyError:
        raise UnavailableError("The registry's database cannot be read.") from None
    return Health()
