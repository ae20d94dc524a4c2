"""What can be found wrong with a configuration before it is put to use."""

import dataclasses

from streamfit.errors import InputError
from streamfit.service.config.address import Address
from streamfit.service.config.settings import ServiceSettings


def check_files(settings: ServiceSettings) -> None:
    """Raise unless every certificate and secret that the settings name can be read."""
    settings.http.tokens()
    for tls in (settings.http.tls, *(source.tls for source in settings.sources)):
        if tls:
            tls.context()
    if settings.kafka.bootstrap:
        settings.kafka.cluster()


def check_reload(old: ServiceSettings, new: ServiceSettings) -> None:
    """Raise if the new settings cannot be used, or would open what is guarded now."""
    check_files(new)
    sources = {source.place: source for source in new.sources}
    for source in old.sources:
        tls = sources.get(source.place, source).tls
        if source.tls and (not tls or (source.tls.client_ca and not tls.client_ca)):
            raise InputError(f"taking TLS or client_ca off {source.address} needs a restart")
    if (old.http.token or old.http.token_file) and not (new.http.token or new.http.token_file):
        raise InputError("taking the token off HTTP needs a restart")
    guarded = old.http.admin and (old.http.admin_token or old.http.admin_token_file)
    if guarded and new.http.admin and not any(new.http.tokens()):
        raise InputError("taking the admin token off HTTP needs a restart")


def in_effect(running: ServiceSettings, new: ServiceSettings) -> ServiceSettings:
    """The new settings, with the listeners that a reload leaves where they are."""
    sources = {source.place: source for source in new.sources}
    http = dataclasses.replace(new.http, address=running.http.address, tls=running.http.tls)
    kept = tuple(sources.get(source.place, source) for source in running.sources)
    return dataclasses.replace(new, sources=kept, http=http, kafka=running.kafka)


def exposures(settings: ServiceSettings) -> list[str]:
    """A sentence for each listener beyond loopback that does not check who calls."""
    warnings = [
        f"the {source.type.upper()} source {source.address} is open to all who can reach it"
        + ("; set tls.client_ca" if source.type == "tcp" else "")
        for source in settings.sources
        if not Address.parse(source.address).is_loopback
        if not (source.tls and source.tls.client_ca)
    ]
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
        http, uses_kafka = settings.http, bool(settings.topics)
        return {
            "the set of sources": sorted(source.place for source in settings.sources),
            "http.address": http.address,
            "http.tls": http.tls and (True, http.tls.client_ca),
            "kafka": (settings.kafka, uses_kafka and settings.state.checkpoint_every),
            "state.directory": settings.state.directory,
            "the number of refit threads": settings.refit.threads,
        }

    before = fixed(running)
    return [name for name, value in fixed(new).items() if value != before[name]]
