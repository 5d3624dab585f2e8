from django.db import migrations

GITHUB = "https://raw.githubusercontent.com"
SOURCES = [
    ("monosans, all protocols", f"{GITHUB}/monosans/proxy-list/main/proxies/all.txt", ""),
    ("Proxifly, all protocols", f"{GITHUB}/proxifly/free-proxy-list/main/proxies/all/data.txt", ""),
    ("TheSpeedX, HTTP", f"{GITHUB}/TheSpeedX/PROXY-List/master/http.txt", "http"),
    ("TheSpeedX, SOCKS5", f"{GITHUB}/TheSpeedX/PROXY-List/master/socks5.txt", "socks5"),
]


def add(apps, schema_editor):
    for name, url, protocol in SOURCES:
        values = {"name": name, "default_protocol": protocol, "is_active": False}
        apps.get_model("proxies", "Source").objects.get_or_create(url=url, defaults=values)


class Migration(migrations.Migration):
    """Well-known lists, switched off. As a migration, it does not bring back one that staff delete."""

    dependencies = [("proxies", "0001_initial")]
    operations = [migrations.RunPython(add, migrations.RunPython.noop)]
