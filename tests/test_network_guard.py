"""The guard is tried over stand-ins, so that nothing would leave even if it were broken."""

import socket

import pytest

from support.network import keep_to_loopback


@pytest.fixture
def reached(monkeypatch):
    hosts = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, _: hosts.append(host))
    monkeypatch.setattr(socket.socket, "connect", lambda _, address: hosts.append(address[0]))
    keep_to_loopback(monkeypatch)
    return hosts


def test_only_loopback_gets_through(reached):
    with socket.socket() as client:
        client.connect(("127.0.0.1", 1))
        socket.getaddrinfo("localhost", 1)
        with pytest.raises(pytest.fail.Exception, match="tried to reach"):
            client.connect(("192.0.2.1", 1))
        with pytest.raises(pytest.fail.Exception, match="tried to reach"):
            socket.getaddrinfo("prices.invalid", 1)
    assert reached == ["127.0.0.1", "localhost"]
