"""One layer of a survey: that of a prior's file, or that which a prior was given for."""

from orchestrator.errors import InputError
from orchestrator.mapping.data.frame import Frame
from orchestrator.mapping.data.readings import Readings
from orchestrator.mapping.data.rows import is_layered, strongest
from orchestrator.mapping.data.scans import Scans


def one_layer(readings: Readings, transmitter: str | None, floor: str | None) -> Readings:
    """The readings of this transmitter's id on this floor. Whole scans that lack it say that it is weak."""
    if floor is not None and len(readings):
        readings = readings.take(readings.floors == floor)
    if transmitter is not None and is_layered(readings):
        heard = readings.transmitters == transmitter
        if not heard.any():
            raise InputError(f"transmitter {transmitter[:80]!r} was not heard on that floor")
        frame = Frame.around(readings.positions) if readings.geographic else Frame()
        whole_scans = Scans.of(readings, frame).listing == "scan"
        readings = strongest(readings, [transmitter]) if whole_scans else readings.take(heard)
    return readings
