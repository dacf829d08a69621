"""The proxy that the environment names for each request. httpx's own choice fails on NO_PROXY=fd00::/8."""

from contextlib import suppress
from ipaddress import ip_address, ip_network
from urllib.request import getproxies, proxy_bypass

import httpx


class ProxiedTransport(httpx.BaseTransport):
    """Sends each request directly, or through the proxy of HTTP_PROXY, HTTPS_PROXY or ALL_PROXY."""

    def __init__(self) -> None:
        self._transports: dict[str | None, httpx.HTTPTransport] = {}

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        proxy = _proxy_for(request.url)
        if proxy not in self._transports:
            try:
                self._transports[proxy] = httpx.HTTPTransport(proxy=proxy)
            except (ImportError, ValueError, httpx.InvalidURL):  # their messages could show the proxy's password
                raise httpx.ProxyError(
                    "the proxy in HTTP_PROXY, HTTPS_PROXY or ALL_PROXY cannot be used. Name an http or https proxy, "
                    "or a socks5 proxy after `pip install 'httpx[socks]'`; or list the host in NO_PROXY"
                ) from None
        return self._transports[proxy].handle_request(request)

    def close(self) -> None:
        for transport in self._transports.values():
            transport.close()


def _proxy_for(url: httpx.URL) -> str | None:
    proxies = getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or proxy_bypass(url.netloc.decode()):
        return None
    for entry in map(str.strip, proxies.get("no", "").split(",")):
        with suppress(ValueError):
            if entry == "*" or ip_address(url.host) in ip_network(entry, strict=False):
                return None
    return proxy if "://" in proxy else f"http://{proxy}"
