"""The first process of fresh namespaces: brings loopback up, runs a command, and reaps orphans."""

import fcntl
import os
import socket
import struct
import sys

SET_INTERFACE_FLAGS, UP_LOOPBACK_RUNNING = 0x8914, 0x49

with socket.socket() as any_socket:
    fcntl.ioctl(any_socket, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", UP_LOOPBACK_RUNNING))
command = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ)
while (ended := os.wait())[0] != command:
    pass
sys.exit(os.waitstatus_to_exitcode(ended[1]))
