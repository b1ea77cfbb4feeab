"""Routes for monitoring."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from orchestrator.web.backend import TheBackend
from orchestrator.web.models import Health

router = APIRouter(tags=["operations"])


@router.head("/healthz", include_in_schema=False)
@router.get(
    "/healthz",
    response_model_exclude_none=True,
    responses={503: {"model": Health, "description": "Runs cannot be made."}},
    openapi_extra={"security": [{}]},
)
async def get_health(backend: TheBackend, request: Request, response: Response) -> Health:
    """Whether runs can be made. It needs no token."""
    problems = backend.service.problems()
    response.status_code = 503 if problems else 200
    return Health(
        status="unavailable" if problems else "ok", problems=problems if request.state.trusted else None
    )


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(backend: TheBackend) -> Response:
    """This process's counters, in Prometheus's text format."""
    return Response(backend.service.metrics.render(), media_type="text/plain; version=0.0.4; charset=utf-8")
