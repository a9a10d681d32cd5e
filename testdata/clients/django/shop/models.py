from django.conf import settings
from django.db import models


class Author(models.Model):
    name = models.CharField(max_length=50, unique=True)
    fame = models.IntegerField()


class Book(models.Model):
    author = models.ForeignKey(Author, models.CASCADE)
    editor = models.ForeignKey(settings.AUTH_USER_MODEL, models.SET_NULL, null=True)
    title = models.TextField()
    price = models.DecimalField(max_digits=8, decimal_places=2)
    sold = models.PositiveIntegerField(default=0, db_index=True)

    def __repr__(self):
        return f"{self.id} {self.title} {self.price} {self.sold}"
