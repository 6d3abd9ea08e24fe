import logging

from dmcl.runtime import progress

PHASES = {"first": (0.25, 1), "second": (1.0, 3)}


def forecasts(monkeypatch, caplog, stages):
    """Each stage is its phase, its seconds, and whether an earlier try had done it."""
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    forecast = progress.Forecast(PHASES)
    with caplog.at_level(logging.INFO, "dmcl"):
        for number, (phase, seconds, is_recalled) in enumerate(stages, 1):
            now[0] += seconds
            forecast.passed(phase, number, is_recalled)
    return [message.split("About ")[1].split(" are left")[0] for message in caplog.messages]


def test_a_steady_run_is_told_its_true_time_left(monkeypatch, caplog):
    stages = [("first", 60, False), *[("second", 60, False)] * 3]
    assert forecasts(monkeypatch, caplog, stages) == ["3 minutes", "2 minutes", "60 seconds"]


def test_work_that_was_resumed_does_not_count_as_quick(monkeypatch, caplog):
    stages = [("first", 0, True), ("second", 0, True), ("second", 600, False), ("second", 600, False)]
    assert forecasts(monkeypatch, caplog, stages) == ["10 minutes"]


def test_a_short_run_says_nothing(monkeypatch, caplog):
    assert forecasts(monkeypatch, caplog, [("first", 1, False), *[("second", 1, False)] * 3]) == []
