"""A cluster whose nodes are far apart: all links between them pass through a delaying proxy."""

import asyncio
import contextlib
import threading

from frames import HEADER, MAGIC, values_of
from machines import DAEMONS, CustomCluster

PROXY_PORT_OFFSET = 25
HELLO_NODE_NAME = 5
CHUNK_BYTES = 256 * 1024
CHUNKS_IN_FLIGHT = 1024


class DelayProxy:
    """Forwards ports on loopback, and holds each byte back for `delay_s`, in both directions.

    A link's HELLO tells who dials. Clients, and the daemons of one node, are not delayed; under TLS
    everyone is.
    """

    def __init__(self):
        self.delay_s = 0.0
        self._loop = asyncio.new_event_loop()
        self._servers = []
        self._links = set()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def forward(self, port, target_port, node):
        async def serve(reader, writer):
            self._links.add(link := asyncio.current_task())
            ends = (OSError, asyncio.IncompleteReadError, asyncio.CancelledError)
            with contextlib.closing(writer), contextlib.suppress(*ends):
                await self._link(reader, writer, target_port, node)
            self._links.remove(link)

        self._servers.append(self._await(asyncio.start_server(serve, "127.0.0.1", port)))

    def close(self):
        self._await(self._end_links())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _await(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _end_links(self):
        for server in self._servers:
            server.close()
        for link in self._links:
            link.cancel()
        await asyncio.gather(*self._links)

    async def _link(self, reader, writer, target_port, node):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target_port)
        with contextlib.closing(far_writer):
            opening, is_distant = await reader.readexactly(HEADER.size), True
            if opening[0] == MAGIC:
                hello = await reader.readexactly(HEADER.unpack(opening)[3])
                is_distant = next(values_of(hello, HELLO_NODE_NAME), b"") not in (
                    b"",
                    node.encode(),
                )
                opening += hello

            far_writer.write(opening)
            queues = asyncio.Queue(CHUNKS_IN_FLIGHT), asyncio.Queue(CHUNKS_IN_FLIGHT)
            async with asyncio.TaskGroup() as group:
                tasks = [
                    group.create_task(self._deliver(queues[0], far_writer)),
                    group.create_task(self._deliver(queues[1], writer)),
                    group.create_task(self._collect(reader, queues[0], is_distant)),
                    group.create_task(self._collect(far_reader, queues[1], is_distant)),
                ]
                await asyncio.wait(tasks[:2], return_when=asyncio.FIRST_COMPLETED)
                for task in tasks:
                    task.cancel()

    async def _collect(self, reader, queue, is_distant):
        """The end of the stream travels too, as an empty chunk."""
        chunk = None
        while chunk != b"":
            try:
                chunk = await reader.read(CHUNK_BYTES)
            except OSError:
                chunk = b""
            await queue.put((self._loop.time() + self.delay_s * is_distant, chunk))

    async def _deliver(self, queue, writer):
        with contextlib.suppress(OSError):
            while True:
                due, chunk = await queue.get()
                if due > self._loop.time():
                    await asyncio.sleep(due - self._loop.time())
                if not chunk:
                    return
                writer.write(chunk)
                await writer.drain()


class DistantCluster(CustomCluster):
    """Comes up with no delay. Redis clients reach each kvd directly."""

    def __init__(self):
        super().__init__()
        self._proxy = DelayProxy()

    def advertised_address(self, node, daemon):
        return f"127.0.0.1:{self.port_of(node, daemon) + PROXY_PORT_OFFSET}"

    def configure(self, **settings):
        super().configure(**settings)
        for node in self.nodes:
            for port in (self.port_of(node, daemon) for daemon in DAEMONS):
                self._proxy.forward(port + PROXY_PORT_OFFSET, port, node)
        return self

    def set_delay(self, one_way_ms):
        """Between every two nodes, from now on. A round trip takes twice this."""
        self._proxy.delay_s = one_way_ms / 1000

    def stop_all(self):
        self.set_delay(0)
        super().stop_all()

    def close(self, show_logs=False):
        with contextlib.closing(self._proxy):
            super().close(show_logs)
