"""What can be found wrong with a configuration before it is put to use."""

import dataclasses
from collections.abc import Iterator

from streamfit.errors import InputError
from streamfit.service.config.address import Address
from streamfit.service.config.settings import ServiceSettings
from streamfit.service.config.sources import SourceSettings


def check_files(settings: ServiceSettings) -> None:
    """Raise unless every certificate and secret that the settings name can be read."""
    settings.http.tokens()
    if settings.http.tls:
        settings.http.tls.context()
    for source in settings.sources:
        source.check_files()
    if settings.kafka.bootstrap:
        settings.kafka.check_files()


def after_reload(running: ServiceSettings, new: ServiceSettings) -> ServiceSettings:
    """The settings in effect once `new` is applied, with what a reload cannot change left as it is.

    Raises if they cannot be used, or would open what is guarded now. `running` must be the
    settings in effect, and not those of the last file: an entry may have left the file and run on.
    """
    check_files(new)
    old, http = running.http, new.http
    if (old.token or old.token_file) and not (http.token or http.token_file):
        raise InputError("taking the token off HTTP needs a restart")
    guarded = old.admin and (old.admin_token or old.admin_token_file)
    if guarded and http.admin and not any(http.tokens()):
        raise InputError("taking the admin token off HTTP needs a restart")
    tls = old.tls
    if tls and http.tls:  # who must show a certificate is fixed at the start
        tls = dataclasses.replace(http.tls, client_ca=tls.client_ca)
    settings = dataclasses.replace(
        new,
        sources=tuple(_reloaded_sources(running, new)),
        http=dataclasses.replace(http, address=old.address, tls=tls),
        kafka=running.kafka,
        state=dataclasses.replace(new.state, directory=running.state.directory),
    )
    check_files(settings)
    return settings


def _reloaded_sources(running: ServiceSettings, new: ServiceSettings) -> Iterator[SourceSettings]:
    unmatched = list(new.sources)
    for old in running.sources:
        entry = next((other for other in unmatched if other.place == old.place), None)
        if entry:
            old.check_change(entry)
            unmatched.remove(entry)  # several can be on port 0
        yield entry or old


def exposures(settings: ServiceSettings) -> list[str]:
    """A sentence for each listener beyond loopback that does not check who calls."""
    warnings = [sentence for source in settings.sources if (sentence := source.exposure())]
    http = settings.http
    if Address.parse(http.address).is_loopback or (http.tls and http.tls.client_ca):
        return warnings
    if http.admin and not (http.admin_token or http.admin_token_file):
        warnings.append(f"http.admin is on at {http.address}, and has no token of its own; set one")
    if not (http.token or http.token_file):
        warnings.append(f"HTTP at {http.address} is open to all who can reach it; set a token")
    elif not http.tls:
        warnings.append(f"HTTP at {http.address} takes its token in the clear; set http.tls")
    return warnings


def needing_restart(running: ServiceSettings, new: ServiceSettings) -> list[str]:
    """The changes that a reload cannot make."""

    def fixed(settings: ServiceSettings) -> dict[str, object]:
        http = settings.http
        return {
            "the set of sources": sorted(source.place for source in settings.sources),
            "http.address": http.address,
            "http.tls": http.tls and (True, http.tls.client_ca),
            "kafka": settings.kafka,
            "state.directory": settings.state.directory,
            "the number of refit threads": settings.refit.threads,
        }

    before = fixed(running)
    return [name for name, value in fixed(new).items() if value != before[name]]
