"""Reading a file as `fit` does, from bytes."""

from dataclasses import dataclass

import numpy as np

from streamfit.ingest.files.options import InputOptions
from streamfit.ingest.files.reader import FileReader


@dataclass
class Reading:
    parts: list
    said: str

    @property
    def streams(self):
        return list(dict.fromkeys((part.stream, part.kind) for part in self.parts))

    def __getattr__(self, name):
        """An array of the samples, such as `values` or `at`, as a list."""
        return np.concatenate([getattr(part, name) for part in self.parts]).tolist()


def read_path(path, **flags):
    said = []
    reader = FileReader(InputOptions(str(path), **flags), said.append, follow=False)
    return Reading([part for batch in reader for part in batch.samples], "\n".join(said))


def read_content(folder, content, name="input", **flags):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_path(path, **flags)


def same_flows(flows):
    """Flow hashes as 1, 2, 3 in order of appearance, and 0 for none."""
    numbers = {0: 0}
    return [numbers.setdefault(flow, len(numbers)) for flow in flows]
