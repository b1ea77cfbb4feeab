"""LoRaWAN servers and mappers, and Meshtastic. A gateway counts as the transmitter: the path is the same."""

import numpy as np

from orchestrator.formats.profiles import meshtastic
from orchestrator.formats.profiles.profile import Profile

# A codec is the user's own, so these are the usual names and no standard.
_LAT, _LON = r"(.*\.)?(gps)?lat(itude)?(deg)?", r"(.*\.)?(gps)?(lon|lng|long|longitude)(deg)?"
RELAYED = "a packet that came through a relay"

PROFILES = (
    Profile(
        "The Things Stack",
        marks="rxmetadata.(channel)?rssi",
        columns={
            "value": "rxmetadata.rssi rxmetadata.channelrssi",
            "snr": "rxmetadata.snr",
            # All gateways behind Packet Broker have one gateway_id.
            "transmitter": "packetbroker.forwardergatewayid packetbroker.forwardergatewayeui "
            "rxmetadata.gatewayids.gatewayid",
            "lat": rf"decodedpayload\.{_LAT} else locations.user.latitude",
            "lon": rf"decodedpayload\.{_LON} else locations.user.longitude",
            "time": "receivedat",
            "node": "enddeviceids.deviceid",
        },
        leave_out={
            RELAYED: lambda c: c(r"rxmetadata.relay\..*") != "",
            "a simulated uplink": lambda c: c.among("simulated", "true"),
            "a gateway that Packet Broker does not name": lambda c: (
                c.among("rxmetadata.gatewayids.gatewayid", "packetbroker")
                & (c("forwardergateway(id|eui)") == "")
            ),
        },
        listing="scan",
        is_lora=True,
        fixed_end=lambda c, _: c.lon_lat("rxmetadata.location.longitude", "rxmetadata.location.latitude"),
    ),
    Profile(
        "ChirpStack",
        marks="rxinfo.rssi",
        columns={
            "value": "rxinfo.rssi",
            "snr": "rxinfo.(lora)?snr",
            # In a gateway mesh, the levels are those at the relay, and the id is the border gateway's.
            "transmitter": "rxinfo.metadata.relayid rxinfo.gatewayid",
            "label": "rxinfo.name",
            "lat": rf"object\.{_LAT} else tags.latitude",
            "lon": rf"object\.{_LON} else tags.longitude",
            "time": "^time publishedat rxinfo.(gw|ns)?time",
            "node": "deviceinfo.deveui ^deveui",
        },
        leave_out={RELAYED: lambda c: c(r"relayrxinfo\..*") != ""},
        listing="scan",
        is_lora=True,
        # The location beside a relay's levels is the border gateway's.
        fixed_end=lambda c, _: np.where(
            (c("rxinfo.metadata.relayid rxinfo.gatewayid") == c("rxinfo.gatewayid"))[:, None],
            c.lon_lat("rxinfo.location.longitude", "rxinfo.location.latitude"),
            np.nan,
        ),
    ),
    Profile(
        "TTN Mapper",
        marks="gwaddr|gatewayid nodeaddr|deviceid|devid snr rssi useragent|appeui|applicationid|appid",
        columns={"value": "rssi", "transmitter": "gwaddr gatewayid", "node": "nodeaddr deviceid devid"},
        is_lora=True,
    ),
    Profile(
        "Meshtastic range test",
        marks="from senderlat rxlat rxsnr",
        columns={"value": "rxrssi else rxsnr", "snr": "rxsnr", "transmitter": "from", "label": "sendername"},
        leave_out={
            "the receiver's own packet": meshtastic.own_packets,
            "a packet that did not come by radio": lambda c: c.among("rxrssi", "0"),
        },
        listing="partial",
        is_lora=True,
        mend=meshtastic.mend_early_newline,
        choose=meshtastic.choose_columns,
        fixed_end=meshtastic.fixed_end,
    ),
)
