"""The yardstick for /prescribe: a FastAPI route that parses the same body and does nothing."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Question(BaseModel):
    model: str
    covariates: dict[str, Any]


@app.post("/prescribe")
async def prescribe(question: Question) -> None:
    return None
