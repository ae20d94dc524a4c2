"""The daemon: what is wired to what, and the order of start, reload and stop."""

import asyncio
import contextlib
import logging
import math
import signal
import time
from collections.abc import Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any

from prometheus_client import Metric

from streamfit import __version__
from streamfit.engine.engine import Engine
from streamfit.engine.registry import SOCKETS, Registry
from streamfit.engine.stream import Stream
from streamfit.engine.upkeep import reconfigure
from streamfit.jit import can_cache
from streamfit.service.checkpoints import Checkpoints
from streamfit.service.clock import SteadyClock
from streamfit.service.config.file import misspelt_variables
from streamfit.service.config.preflight import (
    after_reload,
    check_files,
    exposures,
    needing_restart,
)
from streamfit.service.config.settings import Config, ServiceSettings
from streamfit.service.expiry import Expiry
from streamfit.service.host import Host
from streamfit.service.job_thread import JobThread
from streamfit.service.logs import configure_logging
from streamfit.service.metrics.families import gauge
from streamfit.service.pauses import pause, repeat
from streamfit.service.process import freeze_heap, release_memory, tune_process
from streamfit.service.refits import Refits
from streamfit.service.sources.running import Sources
from streamfit.service.warm_up import warm_up
from streamfit.service.web.backup import Backups
from streamfit.service.web.controls import Controls
from streamfit.service.web.health import Health
from streamfit.service.web.http import HttpServer
from streamfit.service.web.page import Page
from streamfit.service.web.routes import Api
from streamfit.store.database import Database
from streamfit.store.folder import Folder

log = logging.getLogger(__name__)

_BACKLOG_SECONDS = 0.25
_BACKLOG_SECONDS_A_STREAM, _LONGEST_BACKLOG_SECONDS = 0.0025, 12.0
"""With many streams, samples wait longer, so that calls stay a small share of the work."""
_PUBLISH_SHARE = 0.15
"""The share of the engine's time that publishing may take."""
_RESTORE_SECONDS = 20.0
"""The daemon is ready after this much of a restore, and does the rest while it serves."""
_RELEASE_SECONDS = _RETRY_SECONDS = 10.0
_OVERVIEW_SECONDS = 600.0
_STOP_INPUT_SECONDS = 7.0
_STOP_OUTPUT_SECONDS = 12.0
"""Both count from the signal, and leave time for the checkpoint and the exit within 15 s."""


class Daemon:
    """Made and run on one event loop."""

    def __init__(self, config: Config, reread: Callable[[], Config]) -> None:
        settings = self._settings = self._at_start = config.service
        """`_settings` are those in effect, which a reload may leave unlike the file's."""
        configure_logging(settings.log)
        check_files(settings)
        self._reread = reread
        streams, clock, folder = Registry(), SteadyClock(), None
        if directory := settings.state.directory:
            folder = Folder(Database(Path(directory).expanduser()), streams, clock)
        limits = settings.limits.for_engine()
        engine = Engine(
            config.streams, limits, streams, folder, clock, time.monotonic, self._behind
        )
        sink = self._send_document if settings.kafka.output_topic else None
        self.host = host = Host(engine, folder, sink)
        self.warm = asyncio.Event()
        self._stopping = asyncio.Event()
        self._stop_began = math.inf
        self._hang_up = asyncio.Event()
        self._reload_ok = True
        self._expiry = Expiry(host, settings.limits.expire_after)
        self._checkpoints = Checkpoints(host, folder) if folder else None
        self._sources = Sources(settings, host)
        self._refits = Refits(host, settings.refit)
        health = Health(host, self._is_ready, self._collect)
        self._api = Api(host, health, settings.limits.series)
        self._page = Page(self._api, host.engine)
        routes = [*self._api.routes(), *self._page.routes()]
        routes += Controls(self._api, host.engine, self._store_now).routes()
        routes += Backups(host, self._checkpoints, self._sources).routes()
        self.http = HttpServer(routes, settings.http)
        self._configure(settings)

    def _configure(self, settings: ServiceSettings) -> None:
        self._settings = settings
        configure_logging(settings.log)
        self._sources.reconfigure(settings)
        self.http.configure(settings.http)
        self._refits.settings = settings.refit
        self._expiry.after = settings.limits.expire_after
        self._api.series_limit = settings.limits.series
        self._page.admin = settings.http.admin
        for sentence in exposures(settings):
            log.warning("%s", sentence)

    def _behind(self, origin: str) -> float:
        return self._sources.behind(origin)

    def _send_document(self, origin: str, stream: str, document: bytes) -> None:
        self._sources.publish(origin, stream, document)

    async def _store_now(self, stream: Stream) -> bool:
        if stream.origin != SOCKETS:
            return await self._sources.checkpoint(stream.origin)
        return not self._checkpoints or await self._checkpoints.write_streams([stream.name])

    def _is_ready(self) -> bool:
        return self.warm.is_set() and not self._stopping.is_set() and self._sources.ready

    def _collect(self) -> Iterator[Metric]:
        yield gauge("config_reload_ok", "0 after a reload was refused.", self._reload_ok)
        for part in (self._sources, self._refits, self.http):
            yield from part.collect()

    def _begin_stop(self) -> None:
        self._stop_began = min(self._stop_began, time.monotonic())
        self._stopping.set()

    async def run(self) -> bool:
        """Serve until SIGTERM or SIGINT. Returns whether all state was stored."""
        tune_process()
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, self._begin_stop)
        loop.add_signal_handler(signal.SIGINT, self._begin_stop)
        loop.add_signal_handler(signal.SIGHUP, self._hang_up.set)
        log.info("streamfit %s is starting", __version__)
        for sentence in misspelt_variables():
            log.warning("%s", sentence)
        async with contextlib.AsyncExitStack() as stack:
            if self._checkpoints:
                stack.push_async_callback(self._checkpoints.close)
            stack.push_async_callback(self.http.stop)
            stack.push_async_callback(self._stop_input)
            await self._sources.start()
            await self.http.start()
            if not await self._prepare():
                return True
            try:
                saved = await self._serve()
            except Exception:
                log.exception("the daemon failed")
                saved = False
                if self._checkpoints:
                    await self._checkpoints.write()
        log.info("stopped")
        return saved

    async def _prepare(self) -> bool:
        """Warm up and restore. Returns False if told to stop first, with nothing to lose."""
        warming = JobThread("warm-up").run(_warm_up, self.host)
        stopping = asyncio.create_task(self._stopping.wait())
        either: list[asyncio.Future[Any]] = [warming, stopping]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        stopping.cancel()
        if not warming.done():
            await self._stop_input()
            if not (self._checkpoints and self._sources.hold_input):
                return False
            log.info("stopping once the kernels are compiled, to store what was read")
            await warming
            self._stop_began = time.monotonic()
        await warming
        freeze_heap()
        if self._checkpoints:
            self.host.preparing = "reading its stored streams"
            end = time.monotonic() + _RESTORE_SECONDS
            await self._checkpoints.begin_recovery()
            await self._checkpoints.restore(
                until=lambda: self._stopping.is_set() or time.monotonic() > end
            )
        return True

    async def _finish_restore(self) -> None:
        while self._checkpoints and not self.host.restored.is_set():
            try:
                await self._checkpoints.restore()
                self.host.preparing = None
            except OSError as error:
                log.error("the restore failed, and will go on: %s", error)
                await asyncio.sleep(_RETRY_SECONDS)

    async def _serve(self) -> bool:
        """Run until told to stop. A task that fails ends the daemon, rather than leave it lame."""
        async with asyncio.TaskGroup() as group:
            if stopped_early := self._stopping.is_set():
                await self._stop_input()
            self._sources.run_in(group, to_empty=stopped_early)
            chores = [group.create_task(chore) for chore in self._chores()]
            checkpoints = group.create_task(self._checkpoint_until_stopped())
            await asyncio.sleep(0)  # the sources are running before anything can stop them
            if not stopped_early:
                self.host.starting = False
                if self.host.restored.is_set():
                    self.host.preparing = None
                self.warm.set()
                log.info(
                    "ready" if self._sources.ready else "started; ready once its sources answer"
                )
            await self._stopping.wait()

            # 1. Stop reading, and let the engine have all that was read.
            log.info("stopping")
            for chore in chores:
                chore.cancel()
            await self._stop_input()
            await checkpoints
            # 2. Store it, while Kafka takes its own last checkpoints and documents.
            last_output = self._stop_began + _STOP_OUTPUT_SECONDS
            group.create_task(self._sources.stop(last_output, carrying_output=True))
            if not self._checkpoints:
                return True
            saved = await self._checkpoints.write()
            try:
                async with asyncio.timeout(last_output - time.monotonic()):
                    await self._checkpoints.write_overview()
            except TimeoutError:
                log.info("no time is left to note the metrics, so the next start has older ones")
            return saved

    async def _stop_input(self) -> None:
        await self._sources.stop(min(self._stop_began, time.monotonic()) + _STOP_INPUT_SECONDS)

    def _chores(self) -> Iterator[Coroutine[Any, Any, None]]:
        yield self._finish_restore()
        yield self._refits.run()
        yield self._reload_on_signal()
        yield repeat(self._catch_up, lambda: _BACKLOG_SECONDS)
        yield repeat(self._publish, lambda: self._settings.publish.every)
        yield repeat(self._expiry.make_round, self._expiry.time_between_rounds)
        if self._checkpoints:
            yield repeat(self._checkpoints.write_overview, lambda: _OVERVIEW_SECONDS)
        yield repeat(lambda: self.host.call(release_memory), lambda: _RELEASE_SECONDS)

    async def _checkpoint_until_stopped(self) -> None:
        """Never cancelled: a snapshot that was taken must reach the disk."""
        started, stopping = time.monotonic(), self._stopping.is_set
        while self._checkpoints:
            await pause(lambda: 0 if stopping() else self._settings.state.checkpoint_every, started)
            if stopping():
                return
            started = time.monotonic()
            await self._checkpoints.write(until=stopping)
            took = time.monotonic() - started
            if took > max(self._settings.state.checkpoint_every, 1.0):
                log.warning("a checkpoint took %.0f s, so a crash would lose that much", took)

    async def _catch_up(self) -> None:
        wait = _BACKLOG_SECONDS + _BACKLOG_SECONDS_A_STREAM * len(self.host.engine.streams)
        # Who is due is decided again and again, so that a long history holds up no other stream.
        while not await self.host.catch_up(min(wait, _LONGEST_BACKLOG_SECONDS), _BACKLOG_SECONDS):
            pass

    async def _publish(self) -> None:
        await self.host.publish(seconds=self._settings.publish.every * _PUBLISH_SHARE)

    async def _reload_on_signal(self) -> None:
        while await self._hang_up.wait():
            self._hang_up.clear()
            try:
                config = self._reread()
                self._configure(after_reload(self._settings, config.service))
            except Exception as error:
                self._reload_ok = False
                log.error("the new configuration is refused, and the old one stays: %s", error)
                continue
            self._reload_ok = True
            if names := needing_restart(self._at_start, config.service):
                log.warning("changes to %s take effect at the next start", ", ".join(names))
            await self._apply_to_streams(config)
            log.info("the configuration was reloaded")

    async def _apply_to_streams(self, config: Config) -> None:
        engine = self.host.engine

        def switch() -> None:
            engine.rules, engine.limits = config.streams, config.service.limits.for_engine()

        await self.host.call(switch)
        await self.host.visit_streams(reconfigure)


def _warm_up(host: Host) -> None:
    def announce() -> None:
        later = "later starts use the cache" if can_cache() else "set NUMBA_CACHE_DIR to keep them"
        host.preparing = f"compiling kernels, which takes a minute or two; {later}"
        log.info("%s", host.preparing)

    warm_up(announce)
