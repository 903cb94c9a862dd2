"""Fail any test whose own process would reach beyond this machine."""

import ipaddress
import socket

import pytest
from curl_cffi import Curl


def check_host(host):
    host = host.decode() if isinstance(host, bytes) else host
    try:
        local = host in (None, "", "localhost") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        local = False
    if not local:
        # pytest's failure is no Exception, so the code under test cannot take it for an outage.
        pytest.fail(f"A test tried to reach {host}.")


def keep_to_loopback(patch):
    resolve = socket.getaddrinfo

    def getaddrinfo(host, *arguments, **keywords):
        check_host(host)
        return resolve(host, *arguments, **keywords)

    def guarded(connect):
        def checked(self, address):
            if self.family in (socket.AF_INET, socket.AF_INET6):
                check_host(address[0])
            return connect(self, address)

        return checked

    patch.setattr(socket, "getaddrinfo", getaddrinfo)
    for name in ("connect", "connect_ex"):
        patch.setattr(socket.socket, name, guarded(getattr(socket.socket, name)))
    # yfinance goes through libcurl, which has sockets of its own.
    patch.setattr(Curl, "perform", lambda *_, **__: pytest.fail("A test tried to use libcurl."))
