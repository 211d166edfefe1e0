"""What routes ask FastAPI for."""

from typing import Annotated

from fastapi import Depends, Path, Query, Request

from pts_service.keys import Caller
from pts_service.names import AliasName, Id, ModelName, VersionText
from pts_service.services import Services


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


ServicesDep = Annotated[Services, Depends(_services)]
CallerDep = Annotated[Caller, Depends(_caller)]
Limit = Annotated[int, Query(ge=1, le=1000)]
Offset = Annotated[int, Query(ge=0, le=2**31 - 1)]
NameInPath = Annotated[ModelName, Path(examples=["kitchen"])]
AliasInPath = Annotated[AliasName, Path(examples=["champion"])]
VersionInPath = Annotated[
    VersionText, Path(description="A number or an alias.", examples=["champion"])
]
IdInPath = Annotated[Id, Path()]
