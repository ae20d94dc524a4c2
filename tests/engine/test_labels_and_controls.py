import numpy as np
import pytest

from streamfit.analysis.whole_file import read_streams
from streamfit.config.rules import StreamRules
from streamfit.engine.status import Status
from streamfit.engine.upkeep import accept, delete, reconfigure
from streamfit.errors import InputError
from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.labels import clean_labels
from streamfit.service.config.file import load_config
from support.engines import Rig, lines


def tagged(kind="rate", **tags):
    return Batch([Samples("web", kind, np.ones(5), 1, labels=clean_labels(tags))])


def test_a_stream_has_the_labels_on_which_its_samples_agree():
    rig = Rig()
    for minute in range(20):
        rig.now += 60
        rig.engine.feed(tagged(team="shop" if minute < 10 else "pay", host="ab"[minute % 2]))
        rig.feed(b"web rate 1\n")  # a source without labels has no say
        team = {"team": "shop"} if minute < 10 else {} if minute < 15 else {"team": "pay"}
        assert rig.document("web")["labels"] == team | ({} if minute else {"host": "a"})


def test_settings_win_over_the_source_and_both_outlast_a_restart_and_a_reload():
    entries = [{"match": "w*", "labels": {"team": "shop", "host": ""}}]
    rig = Rig(entries=entries, labels={"env": "live", "team": "ops"})
    rig.feed(b"web rate 1\n").save()
    rig.engine.feed(tagged(team="theirs", host="a", zone="x"))
    rig.save()
    assert rig.document("web")["labels"] == {"env": "live", "team": "shop", "zone": "x"}

    again = Rig().restore(rig.stored)
    assert again.document("web")["labels"] == {"team": "theirs", "host": "a", "zone": "x"}
    again.engine.rules = rig.engine.rules
    reconfigure(again.engine, again.stream("web"))
    assert again.document("web")["labels"] == rig.document("web")["labels"]


def test_a_file_and_a_derived_rate_have_labels_too():
    settings = {"models": ["drift"], "arrival_rate": True, "labels": {"env": "live"}}
    batches = [tagged("gap", team="shop", host=host) for host in "ab"]
    fitted = [stream.document() for stream in read_streams(batches, StreamRules(settings, []))]
    rig = Rig(**settings)
    for batch in batches * 20:
        rig.engine.feed(batch)
    documents = [*fitted, rig.document("web"), rig.document("web.rate")]
    assert [document["labels"] for document in documents] == [{"env": "live", "team": "shop"}] * 4


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"my.team": "a"}, "needs a name"),
        ({"__name__": "a"}, "needs a name"),
        ({"team": "a\nb"}, "one line"),
        ({"tier": 1}, r"labels.tier must be text"),
        ({f"l{i}": "a" for i in range(25)}, "24 labels"),
        ("shop", "must be a table"),
    ],
)
def test_a_configured_label_is_refused_rather_than_respelled(labels, message):
    with pytest.raises(InputError, match=message):
        StreamRules({"labels": labels}, [])


def test_a_variable_sets_labels():
    config = load_config(environment={"STREAMFIT_DEFAULTS_LABELS": "team=shop, env=a=b"})
    assert config.streams("web").labels == {"team": "shop", "env": "a=b"}


def test_accept_and_delete_reach_a_store_that_was_taking_only_log_segments():
    rng, rig = np.random.default_rng(0), Rig(drift={"pinned": True})
    for name in ("kept", "gone"):
        rig.feed(lines(name, "duration", rng.gamma(8, np.repeat([1, 3], [5000, 300])))).save()
        assert f"{name} +001" in rig.feed(f"{name} duration 24\n".encode()).save()
    assert Status.of(rig.stream("kept"), rig.now).drift == "drifting"
    accept(rig.engine, rig.stream("kept"))
    delete(rig.engine, rig.stream("gone"))
    rig.save()
    assert {key.split()[0] for key in rig.stored} == {"kept"}
    again = Rig(drift={"pinned": True}).restore(rig.stored)
    status = Status.of(again.stream("kept"), again.now)
    assert (status.drift != "drifting", status.drift_events) == (True, 1)
