"""The buildings of an OpenStreetMap extract."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from orchestrator.errors import InputError
from orchestrator.mapping.data.arrays import Floats


def osm_footprints(
    content: bytes, kind: str, doubts: Counter[str]
) -> Iterator[tuple[dict[str, Any], list[Floats | None]]]:
    """The tags and the rings of each building. ``kind`` is ``osm`` for XML, or ``pbf``."""
    try:
        import osmium
    except ImportError:
        raise InputError("reading OpenStreetMap needs osmium: pip install 'radiomap[osm]'") from None
    only_buildings = osmium.filter.KeyFilter("building")
    drawn, assembled = 0, 0
    try:
        source = osmium.FileProcessor(osmium.io.FileBuffer(content, kind))
        # Overpass lists ways before their nodes, so all nodes are read first.
        places: Any = osmium.index.create_map("flex_mem")
        with osmium.io.Reader(osmium.io.FileBuffer(content, kind), osmium.osm.NODE) as nodes:
            osmium.apply(nodes, osmium.NodeLocationsForWays(places))
        for each in source.with_locations(places).with_areas(only_buildings).with_filter(only_buildings):
            if not isinstance(each, osmium.osm.Area):
                drawn += isinstance(each, osmium.osm.Way) or each.tags.get("type") == "multipolygon"
                continue
            outers = list(each.outer_rings())
            assembled += bool(outers)
            for outer in outers:
                rings = (outer, *each.inner_rings(outer))
                yield dict(each.tags), [np.array([(node.lon, node.lat) for node in ring]) for ring in rings]
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"it is not a valid OpenStreetMap extract ({str(error)[:200]})") from None
    doubts["buildings left out that are broken or cut off by the extract's edge"] += max(drawn - assembled, 0)
