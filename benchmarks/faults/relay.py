"""A TCP relay on loopback that drops a connection when told to."""

import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, port):
        self._target, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._marks, self._delivered, self._dropped = (), False, threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def drop_at(self, marks, delivered):
        """Wait for bytes that hold one of the marks, and drop their connection before or after."""
        self._dropped.clear()
        self._delivered, self._marks = delivered, marks
        assert self._dropped.wait(60), f"none of {marks} came by"

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                threading.Thread(target=self._connect, args=[near], daemon=True).start()

    def _connect(self, near):
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", self._target)) as far:
            back = threading.Thread(target=self._pass_on, args=[far, near], daemon=True)
            back.start()
            self._pass_on(near, far)
            back.join()

    def _pass_on(self, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                if any(mark in data for mark in self._marks):
                    self._marks = ()
                    sink.sendall(data if self._delivered else b"")
                    self._dropped.set()
                    break
                sink.sendall(data)
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
