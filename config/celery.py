import os

from celery import Celery

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")
# Django's system checks import every view, which a worker never needs.
os.environ.setdefault("CELERY_SKIP_CHECKS", "1")

app = Celery("outgate")
app.config_from_object("django.conf:settings", namespace="CELERY")
app.autodiscover_tasks()
