import socket

from celery import Celery

from apps.core import scheduling


def test_a_redis_that_never_answers_does_not_hold_the_caller(
    db, settings, monkeypatch, caplog, django_capture_on_commit_callbacks
):
    assert settings.CELERY_BROKER_TRANSPORT_OPTIONS["socket_timeout"] <= 10
    options = settings.CELERY_BROKER_TRANSPORT_OPTIONS | {"socket_timeout": 0.1}
    with socket.create_server(("127.0.0.1", 0)) as silent:
        app = Celery(broker=f"redis://127.0.0.1:{silent.getsockname()[1]}", set_as_current=False)
        app.conf.update(broker_transport_options=options, broker_connection_timeout=0.2)
        monkeypatch.setattr(scheduling, "current_app", app)
        with django_capture_on_commit_callbacks(execute=True):
            scheduling.nudge("core.run_jobs")
    assert "core.run_jobs waits for its next sweep" in caplog.text
