"""Changes a table that holds a row."""

from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("shop", "0001_initial"), migrations.swappable_dependency(settings.AUTH_USER_MODEL)]

    operations = [
        migrations.RenameField("Book", "name", "title"),
        migrations.AlterField("Book", "title", models.TextField()),
        migrations.AlterField("Book", "price", models.DecimalField(max_digits=8, decimal_places=2)),
        migrations.AddField("Book", "sold", models.PositiveIntegerField(default=0, db_index=True)),
        migrations.AddField("Book", "editor", models.ForeignKey(settings.AUTH_USER_MODEL, models.SET_NULL, null=True)),
    ]
