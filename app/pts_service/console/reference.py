"""The API's reference page, from files that are installed with the service."""

from fastapi import Response

from pts_service.console.pages import page_router, render

router = page_router()


@router.get("/docs")
def reference_page() -> Response:
    return render("reference")
