from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("crawling", "0001_initial")]

    operations = [
        migrations.AddField(
            model_name="crawltask",
            name="page_node",
            field=models.TextField(
                db_default="", help_text="The machine that stored the page, and so parses it. Empty for any."
            ),
        ),
    ]
