from django.db import migrations, models


def add_a_book(apps, _):
    author = apps.get_model("shop", "Author").objects.create(name="Early", fame=1)
    apps.get_model("shop", "Book").objects.create(author=author, name="Migrated", price=12)


class Migration(migrations.Migration):
    operations = [
        migrations.CreateModel("Author", [
            ("id", models.BigAutoField(primary_key=True, auto_created=True, serialize=False, verbose_name="ID")),
            ("name", models.CharField(max_length=50, unique=True)),
            ("fame", models.IntegerField()),
        ]),
        migrations.CreateModel("Book", [
            ("id", models.BigAutoField(primary_key=True, auto_created=True, serialize=False, verbose_name="ID")),
            ("author", models.ForeignKey("shop.Author", models.CASCADE)),
            ("name", models.CharField(max_length=20)),
            ("price", models.IntegerField()),
        ]),
        migrations.RunPython(add_a_book, migrations.RunPython.noop),
    ]
