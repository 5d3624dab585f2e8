# Loaded with Django, so that `shared_task` always sends through the configured broker.
from config.celery import app as celery_app

__all__ = ["celery_app"]
