"""Django: migrations of its auth app and of a shop, then the ORM."""

import os
from decimal import Decimal

import django
from django.conf import settings
from django.core.management import call_command
from django.db import IntegrityError, connection, transaction
from django.db.models import F, Sum

settings.configure(
    DATABASES={"default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"]}},
    INSTALLED_APPS=["django.contrib.contenttypes", "django.contrib.auth", "shop"],
    DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
    SECRET_KEY="insecure",
    USE_TZ=True,
)
django.setup()

# Models can be imported only after the set-up.
from django.contrib.auth import authenticate
from django.contrib.auth.models import Group, Permission, User
from shop.models import Author, Book


def sign_in():
    editors = Group.objects.create(name="editors")
    editors.permissions.add(Permission.objects.get(codename="change_book"))
    User.objects.create_user("eve", password="insecure").groups.add(editors)
    user = authenticate(username="eve", password="insecure")
    print(user, user.get_all_permissions(), authenticate(username="eve", password="wrong"))
    return user


def write(editor):
    authors = [Author.objects.create(name=name, fame=fame) for name, fame in [("Ada", 30), ("O'Neil", 10), ("Zoë", 50), ("Dee", 20)]]
    Book.objects.bulk_create(
        Book(author=authors[i % 4], editor=editor if i % 2 else None, title=f"Book {i}",
             price=Decimal(500 + i * 173 % 1000) / 100, sold=i * 37 % 101)
        for i in range(1, 81))
    print("updated", Book.objects.filter(author__name="Ada", sold__lt=30).update(sold=F("sold") + 100))
    print("deleted", authors[3].delete())
    print("created", Author.objects.update_or_create(name="Ada", defaults={"fame": 35})[1])

    with transaction.atomic():
        book = Book.objects.select_for_update().get(pk=2)
        book.sold = 500
        book.save()
        try:
            with transaction.atomic():
                Author.objects.create(name="Ada", fame=0)
        except IntegrityError as error:
            print("refused", error)
    try:
        with transaction.atomic():
            Book.objects.create(author_id=99, title="Orphan", price=1)
            print("the foreign key waits for the commit")
    except IntegrityError as error:
        print("refused", error)
    print(*map(repr, Book.objects.order_by("id")), sep="\n")
    print(list(Author.objects.annotate(total=Sum("book__sold")).order_by("name").values_list("name", "total")))


def rank():
    cursor = connection.cursor()
    cursor.execute("SET blindrank.fallback = off")
    print(list(Book.objects.filter(price__lt=14).order_by("-sold", "id")[1:6]))
    print(list(Book.objects.annotate(score=F("sold") + 2 * F("price")).order_by("-score", "id")[:5]))
    print([(b, b.author.name, b.editor) for b in Book.objects.select_related("author", "editor").order_by("-sold", "id")[:5]])
    print(list(Book.objects.order_by((F("sold") + F("author__fame")).desc(), "id").values_list("title", "author__name")[:5]))
    cursor.execute("SHOW blindrank.fallback")
    print("fallback", *cursor.fetchone())
    cursor.execute("RESET blindrank.fallback")


call_command("migrate")
call_command("makemigrations", check_changes=True, dry_run=True)
write(sign_in())
rank()
call_command("inspectdb", "shop_book")
call_command("migrate", "shop", "zero")
print(connection.introspection.table_names())
