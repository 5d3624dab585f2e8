from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0005_unsent_and_personal_mail"),
    ]

    operations = [
        migrations.CreateModel(
            name="WritePosition",
            fields=[
                ("id", models.UUIDField(primary_key=True, serialize=False)),
                ("items", models.BigIntegerField(default=0)),
                ("updated_at", models.DateTimeField(auto_now=True)),
            ],
            options={
                "default_permissions": (),
            },
        ),
    ]
