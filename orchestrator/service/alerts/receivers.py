"""Where alerts go. A receiver's URL is a secret, so no error and no log holds more than its scheme."""

import base64
import hashlib
import http.client
import json
import logging
import math
import ssl
import urllib.error
import urllib.request
from collections.abc import Collection, Sequence
from functools import cached_property
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from orchestrator.service.alerts import wording
from orchestrator.store.incidents import Alert

SEND_TIMEOUT_S = 30.0
# With the other fields, this keeps a shortened alert's JSON near 1 KB.
SHORT_BYTES = 300
# Apprise may add escapes and tags to a text, after which it must still fit.
TEXT_SHARE = 0.9
_CONTENT_REFUSALS = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.UNPROCESSABLE_ENTITY,
)
_URL_MARKS = "/%:@!$&'()*+,;=?[]~"


class DeliveryError(Exception):
    """The receiver did not confirm an alert. ``may_have_arrived`` is for one that did not refuse it."""

    def __init__(self, cause: str, *, may_have_arrived: bool = False) -> None:
        super().__init__(cause)
        self.may_have_arrived = may_have_arrived


class _ContentRefusedError(DeliveryError):
    """The web server works, but will not take this body."""


class Receiver:
    """Raises ValueError for a URL that nothing can be sent to."""

    def __init__(self, url: str, events: Collection[str], number: int = 1) -> None:
        self._url, self.events = url, frozenset(events)
        self._scheme = url.partition("://")[0].lower()
        if self._scheme in ("http", "https"):
            self._service = None
            _check_web_address(url)
        else:
            self._service = _apprise_service(url)
        self.label = f"alerts[{number}] ({self._scheme})"

    @cached_property
    def id(self) -> str:
        """A hash that is slow enough not to give away a password in the URL."""
        return hashlib.pbkdf2_hmac("sha256", self._url.encode(), b"radiomap receiver", 50_000, 12).hex()

    def send(self, alerts: Sequence[Alert], dashboard: str | None) -> None:
        """Several go as one digest. It blocks, and raises DeliveryError."""
        alert = alerts[0] if len(alerts) == 1 else wording.digest(alerts)
        title = wording.title(alert)
        markup = not self._scheme.startswith("mailto")
        if self._service is not None:
            text = wording.body(alert, dashboard, markup=markup, room=_room_at(self._service, title))
            _notify(self._service, title, text, alert.status == "recovered")
            return
        text = wording.body(alert, dashboard, markup=markup)
        payload = alert.model_dump(mode="json") | {"title": title, "link": wording.link(alert, dashboard)}
        parts = [each.model_dump(mode="json", exclude={"sensors"}) for each in alerts]
        try:
            _post(self._url, payload | {"text": text} | ({"alerts": parts} if len(alerts) > 1 else {}))
        except _ContentRefusedError:
            # A web server states no limit. An alert that it never takes would hold up all later ones.
            text = wording.body(alert, dashboard, markup=markup, room=SHORT_BYTES)
            summary = wording.body(alert, None, markup=False, room=SHORT_BYTES).partition("\n")[0]
            _post(self._url, payload | {"text": text, "summary": summary, "nodes": [], "sensors": []})


def _check_web_address(url: str) -> None:
    try:
        parts = urlsplit(url)
        valid = bool((parts.hostname or "").encode("idna")) and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not url.isprintable() or " " in url:
        raise ValueError("it is not a web address like https://HOST/PATH")


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST becomes a GET, which would pass for a delivery."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _post(url: str, payload: dict[str, Any]) -> None:
    parts, headers = urlsplit(url), {"Content-Type": "application/json", "User-Agent": "radiomap"}
    if parts.username is not None:
        login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    path, query = (quote(part, _URL_MARKS) for part in (parts.path, parts.query))
    target = parts._replace(netloc=parts.netloc.rpartition("@")[2], path=path, query=query).geturl()
    request = urllib.request.Request(target, json.dumps(payload).encode(), headers)
    try:
        urllib.request.build_opener(_NoRedirects).open(request, timeout=SEND_TIMEOUT_S).close()
    except urllib.error.HTTPError as error:
        error.close()
        cause, timed_out = f"it answered with status {error.code}", error.code == HTTPStatus.GATEWAY_TIMEOUT
        kind = _ContentRefusedError if error.code in _CONTENT_REFUSALS else DeliveryError
        raise kind(cause, may_have_arrived=timed_out) from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        inner = error.reason if isinstance(error, urllib.error.URLError) else error
        # urllib wraps only the errors that come before the request is out.
        was_sent = inner is error
        if isinstance(inner, ssl.SSLError):
            cause = f"TLS failed: {inner.reason}"
        elif isinstance(inner, TimeoutError):
            cause = f"it did not answer in {SEND_TIMEOUT_S:g} s"
        else:
            cause = getattr(inner, "strerror", None) or type(inner).__name__
        raise DeliveryError(cause, may_have_arrived=was_sent) from None


def _apprise_service(url: str) -> Any:
    import apprise

    # Their warnings quote hosts, paths and answers.
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    asset = apprise.AppriseAsset(app_id="radiomap", app_desc="radiomap", async_mode=False)
    service = apprise.Apprise.instantiate(url, asset=asset) if "://" in url else None
    if service is None:
        raise ValueError(
            "it is neither an http or https URL, nor a complete one of Apprise's, such as mailto://"
        )
    return service


def _room_at(service: Any, title: str) -> float:
    """The bytes that the text may take. Apprise knows each service's limit, but does not apply it."""
    shares_it = service.overflow_amalgamate_title or service.title_maxlen <= 0
    limit = service.body_maxlen if service.body_maxlen > 0 else math.inf
    return float(TEXT_SHARE * limit - (len(f"{title}\r\n".encode()) if shares_it else 0))


def _notify(service: Any, title: str, text: str, recovered: bool) -> None:
    import apprise

    kind = apprise.NotifyType.SUCCESS if recovered else apprise.NotifyType.WARNING
    if not apprise.Apprise(service).notify(text, title, kind, body_format=apprise.NotifyFormat.TEXT):
        # Apprise fails alike when only one of several addresses does.
        cause = "it could not be reached, or refused; `apprise -vv -b test URL` shows why"
        raise DeliveryError(cause, may_have_arrived=True)
