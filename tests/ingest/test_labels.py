import re

import numpy as np

from streamfit.ingest.labels import (
    MAX_LABEL_BYTES,
    MAX_LABEL_NAME,
    MAX_LABELS,
    clean_labels,
    common_labels,
    exported_labels,
)


def test_tags_are_respelled_sorted_and_left_out_where_they_say_nothing():
    tags = {"team": "shop", "service.name": "café", "5xx": 3, "canary": True, "__name__": "up"}
    tags |= {"empty": "", "list": [1], "none": None, "": "x", "service-name": "second"}
    assert clean_labels(tags) == (
        ("_5xx", "3"),
        ("canary", "true"),
        ("service_name", "café"),
        ("team", "shop"),
    )


def test_any_text_gives_bounded_labels_that_stay_as_they_are():
    rng = np.random.default_rng(0)
    alphabet = ["a", "_", "1", ".", '"', "\\", "\n", "\x00", "\ud800", "é", "😀", " "]

    def text():
        return "".join(alphabet[i] for i in rng.integers(len(alphabet), size=rng.integers(300)))

    for _ in range(50):
        labels = clean_labels([(text(), text()) for _ in range(rng.integers(60))])
        assert len(labels) <= MAX_LABELS
        assert clean_labels(labels) == labels
        for name, value in labels:
            assert re.fullmatch(r"(?!__)[a-zA-Z_][a-zA-Z0-9_]*", name)
            assert len(name) <= MAX_LABEL_NAME
            assert 0 < len(value.encode()) <= MAX_LABEL_BYTES
            assert value.isprintable()


def test_records_share_the_labels_on_which_they_agree():
    a, b = clean_labels({"team": "shop", "host": "a"}), clean_labels({"team": "shop", "host": "b"})
    assert common_labels(a, b) == (("team", "shop"),)
    assert common_labels(a, None) == common_labels(None, a) == a
    assert common_labels(a, ()) == ()


def test_a_name_that_is_taken_is_exported_under_a_free_one():
    labels = clean_labels({"job": "api", "exported_job": "old", "stream": "stderr", "team": "x"})
    assert dict(exported_labels(labels)) == {
        "exported_exported_job": "api",
        "exported_job": "old",
        "exported_stream": "stderr",
        "team": "x",
    }
