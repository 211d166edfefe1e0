"""Prints the OpenAPI contract: `python -m app.api.contract > openapi/openapi.json`."""

import json

from app.api.application import create_app

if __name__ == "__main__":
    print(json.dumps(create_app().openapi(), indent=2))
