"""Routes that show the campaigns, and steer them."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path

from orchestrator.web.backend import TheBackend
from orchestrator.web.models import Campaign, Site
from protocols.logs import get_logger

router = APIRouter(prefix="/api", tags=["campaigns"])
log = get_logger(__name__)


async def _known(backend: TheBackend, name: Annotated[str, Path(max_length=128)]) -> str:
    if all(campaign.name != name for campaign in backend.service.config.campaigns):
        raise HTTPException(404, f"there is no campaign {name!r}")
    return name


Name = Annotated[str, Depends(_known)]


@router.get("/site")
async def get_site(backend: TheBackend) -> Site:
    """The site, its problems and all its campaigns."""
    return await backend.site()


@router.get("/campaigns")
async def list_campaigns(backend: TheBackend) -> list[Campaign]:
    """In the order of the site file."""
    return (await backend.site()).campaigns


@router.get("/campaigns/{name}")
async def get_campaign(backend: TheBackend, name: Name) -> Campaign:
    return next(campaign for campaign in (await backend.site()).campaigns if campaign.name == name)


@router.post("/campaigns/{name}/start", status_code=202)
async def start_run(backend: TheBackend, name: Name) -> Campaign:
    """Run as soon as the campaign is free, even if it is paused. Requests that are waiting make one run."""
    async with backend.turn:
        await backend.service.request_run(name)
        log.info("a run was requested over HTTP", campaign=name)
        return await backend.after_action(name)


@router.post("/campaigns/{name}/cancel")
async def cancel_run(backend: TheBackend, name: Name) -> Campaign:
    """End the run under way, keeping its readings, and drop a waiting request. 409 if there is neither."""
    async with backend.turn:
        if not await backend.service.cancel(name):
            raise HTTPException(409, f"campaign {name!r} has no run to cancel")
        log.info("a run was cancelled over HTTP", campaign=name)
        return await backend.after_action(name)


@router.post("/campaigns/{name}/pause")
async def pause_campaign(backend: TheBackend, name: Name) -> Campaign:
    """Skip scheduled times until resumed, also after a restart. A run under way goes on."""
    async with backend.turn:
        await backend.service.set_paused(name, True)
        log.info("the campaign was paused over HTTP", campaign=name)
        return await backend.after_action(name)


@router.post("/campaigns/{name}/resume")
async def resume_campaign(backend: TheBackend, name: Name) -> Campaign:
    """Keep the schedule again."""
    async with backend.turn:
        await backend.service.set_paused(name, False)
        log.info("the campaign was resumed over HTTP", campaign=name)
        return await backend.after_action(name)
