"""A campaign's prior, from its file."""

from collections.abc import Sequence
from pathlib import Path

from orchestrator.mapping.priors.prior import Prior


def read_campaign_prior(path: Path, transmitters: Sequence[str] | None) -> Prior:
    """As its file has it now.

    Of a file with several transmitters, the campaign's only one or else the strongest.
    """
    # The one import from a higher layer: a prior may be any survey file, and only formats reads those.
    from orchestrator.formats.inputs.priors import read_prior

    return read_prior(path, transmitter=transmitters[0] if transmitters and len(transmitters) == 1 else None)
