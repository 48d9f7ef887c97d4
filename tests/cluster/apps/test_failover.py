"""The snippets of docs/failover.md, as they stand there, leave a node that is killed or cut off."""

import contextlib
import os
import re
import select
import subprocess
import sys

import pytest
import redis

from harness import PATIENCE_S, ROOT, wait_until
from machines import CustomCluster
from network import Network

# For each line of input, each counts up, and prints the count and its node.
DRIVERS = {
    "python": """
import sys
for _ in sys.stdin:
    print(redis.incr(sys.argv[1]), redis.info("server")["ringvote_node"], flush=True)
""",
    "ruby": """
STDOUT.sync = true
STDIN.each_line { puts "#{redis.incr(ARGV[0])} #{redis.info("server")["ringvote_node"]}" }
""",
    "js": """
require("readline").createInterface({ input: process.stdin }).on("line", async () => {
  const count = await redis.incr(process.argv[2]);
  console.log(count, (await redis.info("server")).match(/ringvote_node:(\\w+)/)[1]);
});
""",
}
RUNNERS = {"python": [sys.executable], "ruby": ["ruby"], "js": ["node"], "haproxy": ["haproxy"]}

DEBIAN = ["python", "ruby", "haproxy"]
KINDS = [pytest.param(DEBIAN, id="debian"), pytest.param(["js"], id="npm", marks=pytest.mark.npm)]


def snippet(language, cluster, proxy_port):
    page = (ROOT / "docs/failover.md").read_text()
    text, login = re.findall(rf"```{language}\n(.*?)```", page, re.S)
    if "RINGVOTE_CA" in cluster.env:
        place = r"(?<=option tcp-check\n)|(const )?login = \{\};?\n"
        text, count = re.subn(place, lambda _: login, text)
        assert count == 1
        text = text.replace("ca.pem", cluster.env["RINGVOTE_CA"])

    def address(found):
        node = f"n{found[1]}"
        return f"{cluster.host_of(node)}{found[2]}{cluster.port_of(node)}"

    text = re.sub(r"db(\d)\.example\.org(\D+)7400", address, text)
    return text.replace(":6379", f":{proxy_port}")


class Application:
    """A snippet in a process of its own. Behind HAProxy, the test is the client."""

    def __init__(self, stack, language, cluster):
        self.language = language
        self.cluster = cluster
        self.proxy_port = cluster.port_of("n9")
        self.proxied = None
        self.count = 0

        path = cluster.scratch / f"application.{language}"
        path.write_text(snippet(language, cluster, self.proxy_port) + DRIVERS.get(language, ""))
        arguments = ["-db", "-f", path] if language == "haproxy" else [path, language]
        self.process = stack.enter_context(
            subprocess.Popen(
                RUNNERS[language] + arguments,
                env={**os.environ, "NODE_PATH": str(ROOT / "build/apps/node_modules")},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
        )
        stack.callback(self.process.kill)

    def ask(self):
        if self.language != "haproxy":
            print(file=self.process.stdin, flush=True)

    def _answer_through_proxy(self):
        if self.proxied is None:
            login = {"username": "shop", "password": "secret", "ssl": True}
            login["ssl_ca_certs"] = self.cluster.env.get("RINGVOTE_CA")
            options = login if login["ssl_ca_certs"] else {}
            self.proxied = redis.Redis("127.0.0.1", self.proxy_port, **options)
        with contextlib.suppress(redis.ConnectionError):
            return self.proxied.incr("haproxy"), self.proxied.info("server")["ringvote_node"]

    def answer(self):
        """The node that served it. No count is lost, though one may be repeated."""
        if self.language == "haproxy":
            count, node = wait_until(self._answer_through_proxy, "an answer through HAProxy")
        else:
            assert select.select([self.process.stdout], [], [], PATIENCE_S)[0], self.language
            count, node = self.process.stdout.readline().split()
        assert int(count) > self.count
        self.count = int(count)
        return node


def nodes_of(applications):
    for each in applications:
        each.ask()
    return [each.answer() for each in applications]


def start_secure(cluster):
    cluster.local("up", "--port", cluster.port, "--shards", 4, "--login")
    for name, file in (("CA", "ca.pem"), ("CERT", "admin.pem"), ("KEY", "admin.key")):
        cluster.env[f"RINGVOTE_{name}"] = str(cluster.dir / "tls" / file)
    cluster.run("user", "add", "shop", "--role", "write", input="secret\n")


@pytest.mark.parametrize("languages", KINDS)
@pytest.mark.parametrize("secure", [False, True], ids=["plain", "users and tls"])
def test_clients_go_on_when_their_node_is_killed(new_cluster, languages, secure):
    cluster = new_cluster()
    if secure:
        start_secure(cluster)
    else:
        cluster.up(shards=4)

    with contextlib.ExitStack() as stack:
        applications = [Application(stack, language, cluster) for language in languages]
        for node in sorted(set(nodes_of(applications))):
            cluster.wait_healthy()
            cluster.local("kill", node)
            assert node not in nodes_of(applications)
            cluster.local("start", node)


@pytest.mark.soak
@pytest.mark.parametrize("languages", KINDS)
def test_clients_go_on_when_their_node_hangs(cluster, languages):
    with contextlib.ExitStack() as stack:
        applications = [Application(stack, language, cluster) for language in languages]
        node = nodes_of(applications)[0]
        cluster.local("pause", node)
        stack.callback(cluster.local, "resume", node)
        assert node not in nodes_of(applications)


@pytest.mark.root
@pytest.mark.soak
@pytest.mark.parametrize("languages", KINDS)
def test_clients_go_on_when_their_node_is_cut_off(languages):
    with contextlib.ExitStack() as stack:
        network = stack.enter_context(Network(["n1", "n2", "n3"]))
        cluster = stack.enter_context(CustomCluster())
        cluster.hosts = network.hosts
        cluster.configure(shards=4)
        for node in cluster.nodes:
            with network.on(node):
                cluster.local("start", node)
        cluster.wait_healthy()

        applications = [Application(stack, language, cluster) for language in languages]
        for node in sorted(set(nodes_of(applications))):
            cluster.wait_healthy()
            with network.cut([node], [other for other in cluster.nodes if other != node]):
                assert node not in nodes_of(applications)
