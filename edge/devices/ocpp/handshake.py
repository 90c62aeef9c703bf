"""What the server asks of a connection before OCPP begins: its TLS, and that it is no web page."""

import re
import ssl
from ipaddress import ip_address

from websockets.datastructures import Headers

from edge.errors import InputError
from edge.site.links.ocpp import OcppServer

# OCPP requires these beside the ECDSA suites (A00.FR.318). Python leaves them out, for they lack
# forward secrecy, so they come last.
_RSA_SUITES = ("AES256-GCM-SHA384", "AES128-GCM-SHA256")
# All that a browser can send (RFC 6454): a scheme and a host, and never a path.
_PAGE_ORIGIN = re.compile(r"(?!wss?:)[a-z][a-z0-9+.-]*://(?P<host>[^/\s]+)", re.IGNORECASE)


def tls_context(settings: OcppServer) -> ssl.SSLContext | None:
    if not settings.cert_file:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    usual = [suite["name"] for suite in context.get_ciphers() if suite["protocol"] != "TLSv1.3"]
    context.set_ciphers(":".join([*usual, *_RSA_SUITES]))
    for prefix, cert_file, key_file in (
        ("", settings.cert_file, settings.key_file),
        ("second_", settings.second_cert_file, settings.second_key_file),
    ):
        try:
            if cert_file:
                context.load_cert_chain(cert_file, key_file, password="")
        except OSError as error:
            unusable = "not a PEM certificate and its unencrypted key"
            cause = unusable if isinstance(error, ssl.SSLError) else error.strerror
            words = f"cannot use {prefix}cert_file and {prefix}key_file: {cause}"
            raise InputError(f"[ocpp]: {words}") from None
    return context


def is_web_page(headers: Headers) -> bool:
    """Any page may open a WebSocket to the gateway, but it cannot choose its Origin or agent."""
    is_browser = any(agent.startswith("Mozilla/") for agent in headers.get_all("User-Agent"))
    dialled = next(iter(headers.get_all("Host")), "")
    for origin in headers.get_all("Origin"):
        if origin == "null" or (is_browser and origin == "file://"):
            return True
        if match := _PAGE_ORIGIN.fullmatch(origin):
            # Some libraries name the server that they dial. By a name, it may be a trick of DNS.
            is_echo = match["host"] in (dialled, _without_port(dialled)) and _is_address(dialled)
            if is_browser or not is_echo:
                return True
    return False


def _without_port(host: str) -> str:
    return re.sub(r":\d+$", "", host)


def _is_address(host: str) -> bool:
    try:
        ip_address(_without_port(host).strip("[]"))
    except ValueError:
        return False
    return True
