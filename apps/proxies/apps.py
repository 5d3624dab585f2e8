from django.apps import AppConfig


class ProxiesConfig(AppConfig):
    name = "apps.proxies"
    verbose_name = "Proxy pool"
