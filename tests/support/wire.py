"""A plain paho client that shares no code with the project."""

import json
import threading

import paho.mqtt.client as mqtt


class Wire:
    """``heard`` holds ``(topic, payload, retained)``. Topics are given and kept without the site's prefix."""

    def __init__(self, port, *filters, site="campus", on_message=None):
        self.prefix, self.heard, self._ready = f"radiomap/v1/{site}/", [], threading.Event()
        self._port, self._on_message = port, on_message
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.reconnect_delay_set(0.1, 0.5)
        wanted = [(self.prefix + topic, 1) for topic in filters or ["nothing"]]
        self.client.on_connect = lambda client, *_: client.subscribe(wanted)
        self.client.on_subscribe = lambda *_: self._ready.set()
        self.client.on_message = self._hear

    def __enter__(self):
        self.client.connect("127.0.0.1", self._port)
        self.client.loop_start()
        assert self._ready.wait(30)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def send(self, topic, payload, retain=False):
        data = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        return self.client.publish(self.prefix + topic, data, qos=1, retain=retain)

    def messages(self, suffix):
        return [json.loads(payload) for topic, payload, _ in self.heard if topic.endswith(suffix) and payload]

    def _hear(self, client, userdata, message):
        topic = message.topic.removeprefix(self.prefix)
        self.heard.append((topic, message.payload, bool(message.retain)))
        if self._on_message:
            self._on_message(self, topic, message.payload)
