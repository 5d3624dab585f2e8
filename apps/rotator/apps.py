from django.apps import AppConfig


class RotatorConfig(AppConfig):
    name = "apps.rotator"
