"""Real Apache Kafka brokers on loopback, run from the jars on Maven Central."""

import base64
import contextlib
import hashlib
import os
import random
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

from support.certificates import Certificates

USERNAME = "worker"
LIMITED_USERNAME = "limited"
"""Has no permission but those that a test grants."""
PASSWORD = "only-for-this-test-broker"

_POM = Path(__file__).with_name("kafka-pom.xml")
_PROTOCOLS = {"PLAIN": "PLAINTEXT", "TLS": "SSL", "SASL": "SASL_SSL", "CONTROLLER": "PLAINTEXT"}
_JAVA = ["java", "-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
_LOGIN = "org.apache.kafka.common.security"
_SETTINGS = f"""
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAIN
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
broker.heartbeat.interval.ms=250
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
auto.create.topics.enable=false
transaction.max.timeout.ms=60000
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:{USERNAME}
ssl.principal.mapping.rules=RULE:.+/{USERNAME}/
quota.window.num=3
log.cleaner.dedupe.buffer.size=8388608
log.cleaner.backoff.ms=500
log.index.size.max.bytes=1048576
num.network.threads=1
num.io.threads=4
ssl.keystore.type=PEM
ssl.truststore.type=PEM
listener.name.tls.ssl.client.auth=required
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER
listener.name.sasl.plain.sasl.jaas.config={_LOGIN}.plain.PlainLoginModule required \
    user_{USERNAME}="{PASSWORD}" user_{LIMITED_USERNAME}="{PASSWORD}";
listener.name.sasl.oauthbearer.sasl.jaas.config={_LOGIN}.oauthbearer.OAuthBearerLoginModule \
    required unsecuredLoginStringClaim_sub="broker";
listener.name.sasl.oauthbearer.connections.max.reauth.ms=3600000
listener.name.sasl.scram-sha-256.sasl.jaas.config={_LOGIN}.scram.ScramLoginModule required;
listener.name.sasl.scram-sha-512.sasl.jaas.config={_LOGIN}.scram.ScramLoginModule required;
"""


class BrokerUnavailable(Exception):
    """This machine cannot run the broker; the message says why."""


def fetch_jars():
    """The folder of the broker's jars in the user's cache, filled by Maven on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamfit"
    jars = cache / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"
    for program in ("java", "openssl") if jars.exists() else ("java", "openssl", "mvn"):
        if not shutil.which(program):
            raise BrokerUnavailable(f"{program} is not on PATH")
    if not jars.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as staging:
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={staging}/jars"]
            _run(["mvn", "--batch-mode", "--quiet", "--file", _POM, *goal])
            with contextlib.suppress(OSError):  # Another test run got there first.
                Path(staging, "jars").rename(jars)
    return jars


def _run(command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    if done.returncode:
        said = (done.stdout + done.stderr).strip()
        raise BrokerUnavailable(f"{command[0]} failed (Kafka needs Java 17): {said[:500]}")


def _free_ports(count):
    """Below the range of outgoing connections, which could take a port during a restart."""
    ports = []
    for port in random.SystemRandom().sample(range(20000, 32000), 200):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            ports.append(port)
    return ports[:count]


class Broker:
    """One KRaft node that keeps its data and its ports across restarts.

    `bootstrap` is plain, `tls_bootstrap` wants a client certificate, and `sasl_bootstrap` takes
    PLAIN, SCRAM and unsigned OAuth tokens over TLS. It closes a connection whose token has expired.
    Given a `controller`, it is only a broker, in that node's cluster.
    """

    def __init__(self, folder, settings=None, node=1, controller=None, roles="broker,controller"):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.data = self.folder / "data"
        self.node = node
        self._java = [*_JAVA, "-cp", f"{fetch_jars()}/*"]
        self._process = None
        self.certificates = controller.certificates if controller else Certificates(self.folder)
        ports = dict(zip(_PROTOCOLS, _free_ports(len(_PROTOCOLS)), strict=True))
        self.bootstrap, self.tls_bootstrap, self.sasl_bootstrap, voter = (
            f"127.0.0.1:{port}" for port in ports.values()
        )
        self.voter = controller.voter if controller else f"{node}@{voter}"
        self.cluster_id = controller.cluster_id if controller else _new_cluster_id()
        roles = "broker" if controller else roles
        ports = {
            n: p
            for n, p in ports.items()
            if ("controller" if n == "CONTROLLER" else "broker") in roles
        }
        self._settings = self._write_settings(ports, {"process.roles": roles, **(settings or {})})
        users = [
            f"--add-scram=SCRAM-SHA-{bits}=[name={USERNAME},password={PASSWORD}]"
            for bits in (256, 512)
        ]
        storage = [f"--cluster-id={self.cluster_id}", f"--config={self._settings}", *users]
        _run([*self._java, "kafka.tools.StorageTool", "format", *storage])

    def _write_settings(self, ports, settings):
        keys = self.certificates
        keystore = self.folder / "keystore.pem"
        keystore.write_text(Path(keys.server_key).read_text() + Path(keys.server).read_text())
        listeners = ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items())
        local = {
            "node.id": self.node,
            "listeners": listeners,
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(map(":".join, _PROTOCOLS.items())),
            "controller.quorum.voters": self.voter,
            "log.dirs": self.data,
            "ssl.keystore.location": keystore,
            "ssl.truststore.location": keys.ca,
            **settings,
        }
        path = self.folder / "server.properties"
        path.write_text(_SETTINGS + "".join(f"{key}={value}\n" for key, value in local.items()))
        return path

    def start(self):
        """Return once the broker serves. Does nothing if it runs."""
        if self._process:
            return
        log = self.folder / "broker.log"
        with log.open("w") as output:
            self._process = subprocess.Popen(
                [*self._java, "kafka.Kafka", self._settings],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        deadline = time.monotonic() + 180
        while "Kafka Server started" not in log.read_text():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"the broker did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.1)

    def stop(self):
        """Shut down in good order."""
        if self._process:
            self._process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(60)
        self.kill()

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def signal(self, number):
        self._process.send_signal(number)


def _new_cluster_id():
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


@contextlib.contextmanager
def local_broker(settings=None):
    """A running broker whose files go with it."""
    with tempfile.TemporaryDirectory(prefix="streamfit-kafka-") as folder:
        broker = Broker(folder, settings)
        try:
            broker.start()
            yield broker
        finally:
            broker.kill()


@contextlib.contextmanager
def local_cluster(settings=None):
    """Three running brokers, numbered from 1, with a controller apart that no test disturbs."""
    replicated = ("default", "offsets.topic", "transaction.state.log")
    settings = {
        **{f"{what}.replication.factor": 3 for what in replicated},
        "offsets.topic.num.partitions": 3,
        "transaction.state.log.num.partitions": 3,
        "transaction.state.log.min.isr": 2,
        **(settings or {}),
    }
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamfit-kafka-")))
        controller = Broker(folder / "controller", settings, node=9, roles="controller")
        brokers = [Broker(folder / str(n), settings, n, controller) for n in (1, 2, 3)]
        for node in (controller, *brokers):
            stack.callback(node.kill)
            node.start()
        yield brokers
