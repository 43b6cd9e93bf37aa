"""Addresses, keys, and the channel that carries frames over TCP or ssh.

    address, keys    where to connect, and with what
    tcp, listener    make a `Channel` over TCP, as client and as server
    ssh              makes one through ssh, at either end
    local            makes a pair inside one process
    channel          frames in both directions, keep-alives and the timeout
    handshake, terms versions, authentication and the terms of a connection
    noise, records   encryption and framing, without I/O
    wire             bytes on non-blocking descriptors

Import from the modules: each command then pays only for those that it uses.
"""
