"""One page of a longer list."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from pydantic import BaseModel
from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int
    limit: int
    offset: int


def count(session: Session, query: Select[Any]) -> int:
    return session.scalar(select(func.count()).select_from(query.order_by(None).subquery())) or 0


def page_of(
    session: Session, query: Select[Any], item: Callable[[Any], Item], limit: int, offset: int
) -> Page[Item]:
    items = list(map(item, session.scalars(query.limit(limit).offset(offset))))
    return Page(items=items, total=count(session, query), limit=limit, offset=offset)


def page_among(
    items: Sequence[Any], limit: int, offset: int, item: Callable[[Any], Item] = lambda each: each
) -> Page[Item]:
    shown = [*map(item, items[offset : offset + limit])]
    return Page(items=shown, total=len(items), limit=limit, offset=offset)
