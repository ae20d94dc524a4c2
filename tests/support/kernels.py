"""Run as a module, this fills numba's cache with every kernel that a daemon may need."""

from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.settings import LineLimits
from streamfit.service.warm_up import warm_up

if __name__ == "__main__":
    for name in ("statsd", "graphite", "influx"):
        make_decoder(FormatSettings(type=name), LineLimits())
    make_decoder(FormatSettings("stream", "rate", type="json", value="value"), LineLimits())
    warm_up()
